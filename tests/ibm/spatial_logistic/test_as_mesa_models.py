import gc
import weakref

import cloudpickle
import mesa
import numpy as np
import pytest

from ibm.simulation import LimitReached
from ibm.spatial_logistic import Individual, SpatialLogisticModel
from ibm.spatial_logistic.compiled import CompiledSpatialLogisticModel
from popsemble import FieldFunction, Gaussian, Habitat, InputError, KernelFunction
from tests import stats
from tests.spatial import ENGINES, METHODS, replicates, spatial


def same_state(first, second):
    pairs = zip(first.census(), second.census(), strict=True)
    return first.events == second.events and all(np.array_equal(a, b) for a, b in pairs)


@pytest.mark.parametrize("engine", ENGINES)
def test_stopping_to_look_does_not_change_the_trajectory(engine):
    model = spatial(initial=2, immigration=1)
    end = 400 if engine in METHODS else 6
    straight, stopped, other = (engine(model, rng=seed) for seed in (1, 1, 2))
    for time in np.linspace(0, end, 57):
        stopped.advance(time)
        stopped.census()
    straight.advance(end)
    other.advance(end)
    assert same_state(straight, stopped)
    assert not same_state(straight, other)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_pickled_simulation_goes_on_identically(engine):
    functions = {
        "death": FieldFunction(lambda x: x / 20, 0.5),
        "competition_kernel": KernelFunction(lambda r: 1 - r, bound=1, radius=0.5),
    }
    original = engine(spatial(**functions, initial=3), rng=1)
    original.advance(1)
    saved = cloudpickle.dumps(original)
    original.advance(4)
    expected = original.census().positions
    # Nothing in the copy may point into the original.
    del original
    gc.collect()
    copy = cloudpickle.loads(saved)
    copy.advance(4)
    assert np.array_equal(copy.census().positions, expected)
    assert copy.count == len(set(copy.census().ids))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_finished_simulation_is_freed(engine):
    simulation = engine(spatial(), rng=1)
    simulation.step()
    reference = weakref.ref(simulation)
    del simulation
    gc.collect()
    assert reference() is None


@pytest.mark.parametrize("engine", ENGINES)
def test_steps_feed_the_data_collector(engine):
    simulation = engine(spatial(), step_length=0.5, rng=1)
    for _ in range(3):
        simulation.step()
    table = simulation.datacollector.get_model_vars_dataframe()
    assert isinstance(simulation, mesa.Model)
    assert simulation.steps == 3
    assert table["clock"].tolist() == [0, 0.5, 1, 1.5]
    assert table["count"].iloc[-1] == len(simulation.census().ids)


@pytest.mark.parametrize("engine", ENGINES)
def test_extinction_has_its_time_and_is_final(engine):
    model = spatial(birth=0, death=2, initial={"count": 1})

    def ending(simulation):
        assert simulation.count == 0
        assert simulation.clock == 50
        return simulation.extinct_at

    assert stats.follows(replicates(engine, model, 200, 50, ending), lambda t: -np.expm1(-2 * t))


@pytest.mark.parametrize("engine", ENGINES)
def test_an_explosion_stops_at_the_limit(engine):
    simulation = engine(spatial(competition=0), max_individuals=3000, rng=1)
    with pytest.raises(LimitReached, match="max_individuals = 3,000"):
        simulation.advance(100)
    assert simulation.count == 3001


@pytest.mark.parametrize("engine", ENGINES)
def test_a_function_above_its_bound_is_an_error(engine):
    death = FieldFunction(lambda x: 9.0 if 4.0 < x < 4.1 else 0.1, bound=1)
    with pytest.raises(InputError, match=r"gives 9 at .* bound of 1"):
        engine(spatial(death=death), rng=1).advance(50)


def test_the_method_follows_the_crowding():
    model = spatial(
        competition=1e-4, habitat=Habitat([50]), dispersal_kernel=Gaussian(9), initial=0.4
    )
    simulation = CompiledSpatialLogisticModel(model, rng=1)
    simulation.advance(12)
    sparse = spatial(
        competition=3, habitat=Habitat([900]), dispersal_kernel=Gaussian(9), initial=0.3
    )
    assert simulation.plan.method == "thinning"
    assert CompiledSpatialLogisticModel(sparse, rng=1).plan.method == "pair list"


def test_a_subclass_changes_the_biology():
    class Frail(Individual):
        def death_rate(self):
            return super().death_rate() + 0.8

    class FrailModel(SpatialLogisticModel):
        individual = Frail

    counts = replicates(FrailModel, spatial(birth=0, competition=0), 30, 1, lambda s: s.count)
    assert stats.has_mean(counts, 200 * np.exp(-1))
    assert not stats.has_mean(counts, 200 * np.exp(-0.8))


def test_a_rate_that_rises_unannounced_is_an_error():
    class Ageing(Individual):
        def death_rate(self):
            return 0.1 + self.model.clock

    class AgeingModel(SpatialLogisticModel):
        individual = Ageing

    with pytest.raises(RuntimeError, match="refresh"):
        AgeingModel(spatial(competition=0), rng=1).advance(5)
