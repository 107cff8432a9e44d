"""Simulations against the moment theory, where the two must meet."""

import numpy as np
import pytest

import analysis
import deterministic
import experiments
import ibm
from ibm.spatial_logistic.compiled import CompiledSpatialLogisticModel
from popsemble import Gaussian
from popsemble.kernels import Exponential, TwoDT
from tests import stats
from tests.moment_models import at_rest, uniform_model


def long_run_densities(model, replicates, times):
    means = []
    for seed in range(replicates):
        simulation, counts = CompiledSpatialLogisticModel(model, rng=seed), []
        for time in times:
            simulation.advance(time)
            counts.append(simulation.counts.copy())
        means.append(np.mean(counts, axis=0) / model.habitat.volume)
    return np.array(means)


@pytest.mark.verify
@pytest.mark.parametrize(
    "kernels",
    [
        lambda width: (Gaussian(width), Gaussian(width)),
        lambda width: (TwoDT(1.5 * width, 4), Exponential(0.6 * width)),
    ],
    ids=["gaussian", "long-tailed"],
)
def test_simulations_approach_the_perturbation_as_kernels_widen(kernels):
    def at_width(width, replicates):
        dispersal, competition = kernels(width)
        model = uniform_model(
            side=3, initial=190, dispersal_kernel=dispersal, competition_kernel=competition
        )
        simulated = long_run_densities(model, replicates, range(60, 400, 5))
        return simulated, at_rest(model, "perturbation")[0]

    (narrow, first), (middle, second), (wide, third) = map(
        at_width, (0.035, 0.06, 0.14), (8, 8, 32)
    )
    assert abs(narrow.mean() - first) > 3 * abs(middle.mean() - second)
    assert not stats.has_mean(narrow, first)
    assert stats.has_mean(wide, third)
    assert not stats.has_mean(wide, 200)


@pytest.mark.verify
def test_heteromyopia_lets_the_weak_species_invade_where_the_mean_field_excludes_it():
    spared, control = (case.model for case in experiments.load("heteromyopia").cases)
    assert at_rest(spared, "mean-field")[0] == pytest.approx([200, 0])

    def weak_after_invading(model):
        strong, weak = model.species.values()
        species = {"strong": strong.replace(initial=180), "weak": weak.replace(initial=20)}
        return long_run_densities(model.replace(species=species), 4, [400])[:, 1]

    assert weak_after_invading(spared).min() > 40
    assert weak_after_invading(control).mean() < 20


@pytest.mark.filterwarnings("ignore::popsemble.PopsembleWarning")
def test_without_competition_the_transient_of_n_and_g_is_exact():
    model = uniform_model(
        side=6, competition=0, immigration=3, initial=40, dispersal_kernel=Gaussian(0.05)
    )
    settings = {"times": [1, 2, 4], "observe": {"pairs": {"max_distance": 0.15, "bins": 3}}}
    ensemble = ibm.run_ensemble(model, replicates=64, seed=1, workers=1, progress=False, **settings)
    courses = [deterministic.solve(model, name, **settings) for name in ("kirkwood", "mean-field")]
    verdicts = analysis.compare(ensemble, courses).set_index(["theory", "quantity"])["verdict"]
    assert verdicts.to_dict() == {
        ("kirkwood", "density over time"): "agrees",
        ("mean-field", "density over time"): "agrees",
        ("kirkwood", "g(r) over time"): "agrees",
        ("mean-field", "g(r) over time"): "differs",
    }
