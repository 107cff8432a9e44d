"""Competition between species, and through every shape of kernel, in each engine."""

import itertools

import numpy as np
import pytest

from ibm.spatial_logistic.model import SpatialLogisticModel
from popsemble import Gaussian, Habitat, InputError, SpatialLogistic, TopHat
from popsemble.kernels import KernelFunction
from tests import stats
from tests.kernel_examples import NAMES, example, radial_integral
from tests.spatial import ENGINES, PairList, Thinning, replicates


def survivors(engine, description, until, count):
    return replicates(engine, description, count, until, lambda simulation: simulation.counts)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", NAMES)
def test_victims_die_at_the_rate_summed_over_their_immortal_rivals(engine, name):
    is_mesa, strength, side = engine is SpatialLogisticModel, 0.5, 6.0
    kernel, profile, rough = example(name, 2)
    rng = np.random.default_rng(1)
    victims, rivals = side * rng.random((20 if is_mesa else 300, 2)), side * rng.random((40, 2))
    description = SpatialLogistic(
        birth=0,
        death=0,
        habitat=Habitat([side, side]),
        competition_kernel=kernel,
        species={
            "victim": {"competition": {"rival": strength}, "initial": {"points": victims}},
            "rival": {"competition": 0, "initial": {"points": rivals}},
        },
    )
    images = side * np.array(list(itertools.product(range(-1, 2), repeat=2)))
    gaps = np.linalg.norm(victims[:, None, None] - rivals[:, None] - images, axis=-1)
    values = np.vectorize(profile, otypes=[float])(gaps) * (gaps < kernel.reach(2))
    rates = values.sum(axis=(1, 2)) * strength
    rates /= radial_integral(profile, 2, rough)
    if is_mesa:
        agents = list(engine(description, rng=1).agents)
        assert [a.death_rate() for a in agents] == pytest.approx([*rates, *[0] * 40], abs=1e-8)
        return
    counts = survivors(engine, description, 2.0, 50)
    assert np.all(counts[:, 1] == 40)
    assert stats.has_mean(counts[:, 0], np.exp(-2 * rates).sum())
    assert not stats.has_mean(counts[:, 0], np.exp(-2 * 1.12 * rates).sum())


@pytest.mark.parametrize("engine", ENGINES)
def test_unequal_effects_act_in_the_stated_direction(engine):
    """Lone pairs 0.1 apart: the first death decides which of the two is left."""
    places = 2.0 * np.arange(2000)[:, None]
    description = SpatialLogistic(
        birth=0,
        death=0,
        habitat=Habitat([4000]),
        species={
            "oak": {
                "competition": {"ash": 3.0},
                "competition_kernel": {"ash": TopHat(0.5)},
                "initial": {"points": places},
            },
            "ash": {
                "competition": {"oak": 0.5},
                "competition_kernel": {"oak": TopHat(0.25)},
                "initial": {"points": places + 0.1},
            },
        },
    )
    left = survivors(engine, description, 10.0, 8).sum(axis=0)
    on_oak, on_ash = 3.0 / (2 * 0.5), 0.5 / (2 * 0.25)
    assert left.sum() == 16_000
    assert stats.has_frequencies(left, [on_ash, on_oak])
    assert not stats.has_frequencies(left, [on_ash * 1.12, on_oak])


@pytest.mark.parametrize(
    ("engine", "side"), [(Thinning, 12), (PairList, 12), (SpatialLogisticModel, 0.5)]
)
def test_two_identical_species_add_up_to_one(engine, side):
    one = SpatialLogistic(
        birth=1,
        death=0.2,
        competition=0.04,
        dispersal_kernel=Gaussian(0.1),
        competition_kernel=Gaussian(0.05),
        habitat=Habitat([side, 3]),
        initial=20,
    )
    two = one.replace(species={"a": {"initial": 5}, "b": {"initial": 15}})
    together = survivors(engine, two, 4.0, 60).sum(axis=1)
    assert stats.same_distribution(together, survivors(engine, one, 4.0, 60))
    if engine is not SpatialLogisticModel:
        stronger = one.replace(competition=0.04 * 1.12)
        assert not stats.same_distribution(together, survivors(engine, stronger, 4.0, 60))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_kernel_function_that_later_passes_its_bound_stops_the_run(engine):
    height = [1.0]
    kernel = KernelFunction(lambda distance: height[0], bound=1, radius=1)
    description = SpatialLogistic(
        birth=0, death=0, competition=1, competition_kernel=kernel, habitat=Habitat([9]), initial=5
    )
    height[0] = 2.0
    with pytest.raises(InputError, match="bound of 1"):
        engine(description, rng=1).advance(1)
