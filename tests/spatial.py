"""Spatial models and engines that several test files use."""

import numpy as np

from ibm.spatial_logistic import SpatialLogisticModel
from ibm.spatial_logistic.compiled import CompiledSpatialLogisticModel
from popsemble import Gaussian, Habitat, SpatialLogistic


class Thinning(CompiledSpatialLogisticModel):
    method = "thinning"


class PairList(CompiledSpatialLogisticModel):
    method = "pair list"


METHODS = [Thinning, PairList]
ENGINES = [SpatialLogisticModel, *METHODS]


def spatial(**changes):
    keys = {
        "birth": 1.0,
        "death": 0.2,
        "competition": 0.04,
        "dispersal_kernel": Gaussian(0.3),
        "competition_kernel": Gaussian(0.1),
        "habitat": Habitat([10]),
        "initial": 20,
    }
    return SpatialLogistic(**(keys | changes))


def replicates(engine, model, count, until, measure, seed=1, **options):
    """A row of `measure(simulation)` for each of several simulations run to a time."""
    rows = []
    for stream in np.random.SeedSequence(seed).spawn(count):
        simulation = engine(model, rng=stream, **options)
        simulation.advance(until)
        rows.append(measure(simulation))
    return np.array(rows)
