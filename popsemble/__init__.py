"""Descriptions of populations and experiments, shared by the simulations and the equations."""

from popsemble.errors import InputError, PopsembleWarning
from popsemble.experiment import Experiment
from popsemble.fields import Bump, FieldFunction, Raster
from popsemble.habitat import Habitat
from popsemble.interruptions import RunStopped
from popsemble.kernels import (
    Exponential,
    ExponentialPower,
    Gaussian,
    KernelFunction,
    KernelTable,
    TopHat,
    TwoDT,
)
from popsemble.models.populations import CustomLaw, Populations
from popsemble.models.predator_prey import PredatorPrey
from popsemble.models.spatial_logistic import SpatialLogistic
from popsemble.models.stations import Stations

__all__ = [
    "Bump",
    "CustomLaw",
    "Experiment",
    "Exponential",
    "ExponentialPower",
    "FieldFunction",
    "Gaussian",
    "Habitat",
    "InputError",
    "KernelFunction",
    "KernelTable",
    "PopsembleWarning",
    "Populations",
    "PredatorPrey",
    "Raster",
    "RunStopped",
    "SpatialLogistic",
    "Stations",
    "TopHat",
    "TwoDT",
]
