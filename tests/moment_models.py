"""Short ways to set up and read the moment theories in tests."""

import deterministic
from popsemble import Gaussian, Habitat, SpatialLogistic


def uniform_model(dimension=2, side=20.0, **keys):
    defaults = {
        "birth": 0.4,
        "death": 0.2,
        "competition": 0.001,
        "dispersal_kernel": Gaussian(0.06),
        "competition_kernel": Gaussian(0.04),
        "habitat": Habitat([side] * dimension),
        "initial": 20.0,
    }
    return SpatialLogistic(**defaults | keys)


def densities(prediction):
    assert prediction.status == "ok", prediction.note
    return prediction["totals"]["density"].to_numpy()


def at_rest(model, theory="power-2(4,1,1)", **options):
    """The densities and g(r) at equilibrium."""
    prediction = deterministic.equilibrium(model, theory, **options)
    return densities(prediction), prediction["pair_correlation"]["g"].to_numpy()
