"""The simulations against the theories, which share no code."""

import numpy as np
import pytest

import deterministic
from tests import stats
from tests.populations import NAMES, WINDOW, model, normal, outcomes, small_models

UNTIL = 0.8
SLOW = ("distribution-dependent", "founding", "custom")
QUICK_OR_SLOW = [pytest.param(n, marks=[pytest.mark.verify] if n in SLOW else []) for n in NAMES]


def predicted(description, theory="phase-space", scale=1, until=UNTIL):
    if description.law.name == "distribution-dependent" and theory == "phase-space":
        theory = "finite-window"
    observe = {"snapshots": {"replicates": 0}, "sizes": {"max_size": 1e3, "bins": 1}}
    prediction = deterministic.solve(
        description, theory, times=[until], scale=scale, observe=observe
    )
    last = prediction["totals"].iloc[-1]
    return np.array([last["total_size"], last["size_variance"], last.get("resource", 0)])


@pytest.mark.parametrize("name", QUICK_OR_SLOW)
def test_noise_matches_the_variance_at_a_small_scale_where_phase_space_does_not(name):
    description = small_models(400)[name]
    simulated = outcomes(description, UNTIL, 12 if name == "custom" else 40, scale=5)[:, :3]
    assert stats.has_mean(simulated, predicted(description, "phase-space+noise", 5))
    assert not stats.has_mean(simulated[:, 1], predicted(description)[1])


@pytest.mark.verify
@pytest.mark.parametrize("name", NAMES)
def test_each_law_converges_on_its_theory(name):
    misses = []
    for count, scale, replicates in ((10, 1, 400), (60, 6, 100), (600, 60, 12)):
        description = small_models(count)[name]
        simulated = outcomes(
            description, UNTIL, replicates // (3 if name == "custom" else 1), scale=scale
        )
        expected = predicted(description)
        misses.append(abs(simulated[:, 1].mean() / expected[1] - 1))
    assert misses[0] > misses[1] > misses[2]
    assert misses[2] < misses[0] / 10
    assert simulated[:, 0].mean() == pytest.approx(expected[0], rel=0.02)


@pytest.mark.parametrize("name", QUICK_OR_SLOW)
def test_sampling_without_noise_agrees_with_phase_space(name):
    count = {"distribution-dependent": 300, "founding": 150}.get(name, 4000)
    description = small_models(count)[name].replace(demographic_noise=False)
    simulated = outcomes(description, UNTIL, 12)[:, :3]
    assert stats.has_mean(simulated, predicted(description))
    if count == 4000:
        assert not stats.has_mean(simulated, predicted(small_models(count, speed=1.08)[name]))


def test_a_window_with_few_neighbours_does_not_converge():
    """Holding delta times the count fixed keeps the equation, and also the noise in the count."""
    for count in (300, 3000):
        law = WINDOW | {"rate_window": 15 / count}
        description = model(law, normal(20), normal(30), count)
        variances = outcomes(description, 0.09, 9000 // count + 5, scale=5)[:, 1]
        assert not stats.has_mean(variances, 55.4)
