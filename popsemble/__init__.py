"""Descriptions of populations and experiments, shared by the simulations and the equations."""

from popsemble.errors import InputError, PopsembleWarning
from popsemble.experiment import Experiment
from popsemble.fields import Bump, FieldFunction, Raster
from popsemble.habitat import Habitat
from popsemble.kernels import Gaussian, TopHat
from popsemble.models.spatial_logistic import SpatialLogistic

__all__ = [
    "Bump",
    "Experiment",
    "FieldFunction",
    "Gaussian",
    "Habitat",
    "InputError",
    "PopsembleWarning",
    "Raster",
    "SpatialLogistic",
    "TopHat",
]
