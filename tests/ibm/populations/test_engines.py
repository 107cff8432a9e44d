import cloudpickle
import numpy as np
import pytest
from scipy import integrate, linalg
from scipy import stats as reference

from ibm.populations import ExponentialPopulation, PopulationsModel
from ibm.populations.compiled.model import CompiledPopulationsModel
from ibm.simulation import LimitReached
from popsemble import InputError
from popsemble.models.populations import CustomLaw, Populations
from popsemble.models.populations.observation import PopulationsObservation
from tests import stats
from tests.populations import (
    BIASED,
    COEXISTENCE,
    EXPONENTIAL,
    NAMES,
    RANDOM,
    WINDOW,
    model,
    outcomes,
    small_models,
)

both_engines = pytest.mark.parametrize("engine", [PopulationsModel, CompiledPopulationsModel])
OBSERVE = PopulationsObservation(sizes={"max_size": 10, "bins": 5})


def sizes_after(engine, description, until, scale=1):
    simulation = engine(description, scale=scale, rng=0)
    simulation.advance(until)
    return simulation.census()["size"]


def has_frequencies(counts, chances):
    """`chances` are those of 0, 1, 2 and so on. The rest are pooled."""
    found = np.bincount(np.minimum(counts, len(chances)).astype(int), minlength=len(chances) + 1)
    return stats.has_frequencies(found, [*chances, 1 - sum(chances)])


@both_engines
def test_exponential_growth_is_the_yule_process(engine):
    sizes = sizes_after(engine, model(EXPONENTIAL, 3, 1, count=8000), 1)
    assert has_frequencies(sizes - 3, reference.nbinom.pmf(range(12), 3, np.exp(-1)))
    assert stats.has_mean(sizes, 3 * np.e)
    assert not stats.has_mean(sizes, 3 * np.exp(1.04))


@both_engines
def test_logistic_growth_follows_its_master_equation(engine):
    def chances(capacity):
        counts = np.arange(60)
        births, deaths = capacity * counts, counts * (counts - 1) / 2
        generator = np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths)
        return linalg.expm(0.5 * generator)[2]

    law = {"name": "logistic", "capacity": 3}
    counts = 2 * sizes_after(engine, model(law, 1, 1, count=6000), 0.5, scale=2)
    assert has_frequencies(counts, chances(3)[:10])
    assert stats.has_mean(counts, chances(3) @ np.arange(60))
    assert not stats.has_mean(counts, chances(3.2) @ np.arange(60))


@both_engines
def test_births_follow_a_resource_that_rises_between_events(engine):
    """Unconsumed, c = supply t, so the mean size grows by exp(supply t^2 / 2 - threshold t)."""
    law = COEXISTENCE | {"resource": 0, "consumption": 0, "supply": 2, "threshold": 0.5}
    sizes = sizes_after(engine, model(law, 4, 1, count=4000), 1)
    assert stats.has_mean(sizes, 4 * np.exp(1 - 0.5))
    assert not stats.has_mean(sizes, 4 * np.exp(1.07 - 0.5))


@both_engines
def test_the_first_birth_waits_on_the_falling_resource(engine):
    """One individual eats c = exp(-2 t), and has no offspring with chance exp(-int c)."""
    law = {"name": "finite-resource", "resource": 1, "consumption": 2}
    lone, barren = model(law, 1, 1, count=1), []
    for seed in range(1500):
        simulation = engine(lone, rng=seed)
        simulation.advance(2)
        barren.append(simulation.births == 0)
        assert not barren[-1] or simulation.resource == pytest.approx(np.exp(-4))
    assert stats.has_mean(barren, np.exp(np.expm1(-4) / 2))
    assert not stats.has_mean(barren, 0.87 * np.exp(np.expm1(-4) / 2))


@both_engines
@pytest.mark.parametrize("law", [RANDOM, BIASED | {"emigration": 3}])
def test_migration_conserves_individuals_exactly(engine, law):
    simulation = engine(model(law, rate={"shape": "mixture", "parts": [0, 1]}, count=40), rng=0)
    first = simulation.individuals
    simulation.advance(1)
    assert simulation.migrations > 300
    assert simulation.census()["size"].sum() == first + simulation.births
    assert (simulation.births == 0) == (law is RANDOM)


@both_engines
def test_migrants_choose_in_proportion_to_the_rate(engine):
    table = [[20_000, 0], [0, 1e-9], [0, 3e-9]]
    sizes = sizes_after(engine, Populations(law=BIASED, initial={"table": table}), 0.02)
    moved = 1 - np.exp(-1)
    assert stats.has_frequencies(sizes, [1 - moved, moved / 4, 3 * moved / 4])
    assert not stats.has_frequencies(sizes, [1 - moved, 0.28 * moved, 0.72 * moved])


@both_engines
def test_only_others_within_both_windows_count(engine):
    table = [[1000, 1], [1000, 1.04], [1000, 2], [5000, 1]]
    law = WINDOW | {"size_window": 500}
    sizes = sizes_after(engine, Populations(law=law, initial={"table": table}), 0.1)
    assert min(sizes[:2]) > 1050
    assert sizes[2:].tolist() == [1000, 5000]


@both_engines
def test_a_law_of_ones_own_may_depend_on_time(engine):
    law = CustomLaw(birth=lambda size, rate, time, total: 2 * time, bound=2)
    sizes = sizes_after(engine, model(law, 4, count=3000), 1)
    assert stats.has_mean(sizes, 4 * np.e)
    assert not stats.has_mean(sizes, 4 * np.exp(1.06))


@both_engines
def test_a_law_that_passes_its_bound_is_an_error(engine):
    law = CustomLaw(birth=lambda size, rate, time, total: 10 * time, bound=2)
    with pytest.raises(InputError, match="at most bound = 2"):
        sizes_after(engine, model(law, count=10), 1)


@both_engines
def test_populations_are_founded_as_a_poisson_process(engine):
    founding = {"rate": 8000, "start": 0.5, "stop": 1.5, "initial": {"size": 1, "rate": 1}}
    sizes = sizes_after(engine, model(EXPONENTIAL, 0, count=1, founding=founding), 2)[1:]
    assert stats.within_error(len(sizes) - 8000, np.sqrt(8000), np.inf)
    assert stats.has_mean(sizes, np.exp(1.5) - np.exp(0.5))
    assert not stats.has_mean(sizes, np.exp(1.58) - np.exp(0.58))


@both_engines
def test_starting_sizes_are_rounded_without_bias(engine):
    counts = 10 * sizes_after(engine, model(RANDOM, 0.23, count=5000), 0, scale=10)
    assert set(counts) == {2, 3}
    assert stats.has_mean(counts, 2.3)
    assert not stats.has_mean(counts, 2.36)


@pytest.mark.parametrize("name", NAMES)
def test_the_engines_agree_in_distribution(name):
    few = small_models(5)[name]
    mesa = outcomes(few, 0.8, 150, engine=PopulationsModel)
    assert stats.same_distribution(mesa, outcomes(few, 0.8, 300, seed=1))


@pytest.mark.verify
@pytest.mark.parametrize("name", [name for name in NAMES if name != "custom"])
def test_the_engines_agree_to_a_few_percent(name):
    mesa = outcomes(small_models(40)[name], 0.8, 300, scale=2, engine=PopulationsModel)
    for speed in (1, 1.08):
        compiled = outcomes(small_models(40, speed=speed)[name], 0.8, 500, scale=2, seed=1)
        assert stats.same_distribution(mesa, compiled) == (speed == 1)


@both_engines
@pytest.mark.parametrize("noise", [True, False])
@pytest.mark.parametrize("name", NAMES)
def test_stopping_and_pickling_change_nothing(engine, name, noise):
    description = small_models(12)[name].replace(demographic_noise=noise)
    straight, stopped = (engine(description, scale=4, rng=3) for _ in range(2))
    straight.advance(1)
    for time in (0.13, 0.5, 0.51, 1):
        stopped.advance(time)
        stopped.record(OBSERVE)
        stopped = cloudpickle.loads(cloudpickle.dumps(stopped))
    np.testing.assert_equal(stopped.record(OBSERVE), straight.record(OBSERVE))


def test_many_neighbouring_agents_can_be_pickled():
    simulation = PopulationsModel(model(WINDOW | {"size_window": 50}, count=3000), rng=0)
    assert cloudpickle.loads(cloudpickle.dumps(simulation)).individuals == simulation.individuals


@both_engines
@pytest.mark.parametrize("noise", [True, False])
def test_unbounded_growth_stops_at_the_limit(engine, noise):
    simulation = engine(model(EXPONENTIAL, demographic_noise=noise), max_individuals=9000, rng=0)
    with pytest.raises(LimitReached, match=r"run\.max_individuals = 9,000"):
        simulation.advance(100)


@both_engines
def test_the_resource_refills_after_extinction(engine):
    law = COEXISTENCE | {"resource": 0, "supply": 1e-3, "threshold": 5, "consumption": 1e-9}
    simulation = engine(model(law, count=5), rng=0)
    simulation.advance(1000)
    assert 0 < simulation.extinct_at < 10
    assert simulation.resource == pytest.approx(1)


@both_engines
def test_sizes_beyond_the_histogram_are_counted(engine):
    table = [[0, 1], [2, 1], [9, 1], [10, 1], [500, 1]]
    tables = engine(Populations(law=EXPONENTIAL, initial={"table": table})).record(OBSERVE)
    assert list(tables["sizes"]["populations"]) == [1, 1, 0, 0, 1, 2]
    assert tables["sizes"]["size_max"][-1] == np.inf
    assert tables["totals"]["size_variance"] == [pytest.approx(np.var([0, 2, 9, 10, 500]))]


def test_a_subclass_changes_the_biology():
    class Mortal(ExponentialPopulation):
        def death_rate(self):
            return 1.0

    class Model(PopulationsModel):
        population = Mortal

    sizes = sizes_after(Model, model(EXPONENTIAL, 5, 1, count=2000), 1)
    assert stats.has_mean(sizes, 5)
    assert not stats.has_mean(sizes, 5 * np.exp(0.1))
    with pytest.raises(InputError, match="sampling would ignore"):
        Model(model(EXPONENTIAL, demographic_noise=False))


def test_without_noise_a_replicate_solves_the_papers_equations():
    table = np.array([[10.5, 1], [3, 2], [7, 4]])
    exact = Populations(law=COEXISTENCE, initial={"table": table}, demographic_noise=False)

    def equations(_, y):
        return [*(table[:, 1] * y[:3] * (y[3] - 0.9)), 20 - 0.01 * y[3] * y[:3].sum()]

    expected = integrate.odeint(equations, [*table[:, 0], 1], [0, 1], tfirst=True, rtol=1e-11)
    sizes = sizes_after(CompiledPopulationsModel, exact, 1)
    assert sizes == pytest.approx(expected[1, :3], rel=1e-6)
