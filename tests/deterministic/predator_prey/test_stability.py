"""Reference values are those of an independent solution of the source text's problem."""

import numpy as np
import pytest

import deterministic
from deterministic.predator_prey import (
    dispersion,
    equilibria,
    limit_cycle,
    oscillation_onsets,
    turing_threshold,
    unstable_modes,
)
from popsemble import InputError
from tests.lakes import CYCLING, densities, lake, spreading


@pytest.mark.parametrize(
    ("changes", "place", "eigenvalue", "kind"),
    [
        ({}, (0.4384698, 0.2729858), -0.0243252 + 0.1921058j, "stable spiral"),
        (CYCLING, (0.3293541, 0.2164326), 0.0067887 + 0.1467679j, "unstable spiral"),
    ],
)
def test_the_texts_equilibria(changes, place, eigenvalue, kind):
    shared, prey_alone, _ = equilibria(lake(**changes))
    assert (shared.predator, shared.prey) == pytest.approx(place, abs=1e-7)
    assert shared.eigenvalues[0] == pytest.approx(eigenvalue, abs=1e-7)
    assert (shared.type, prey_alone.type) == (kind, "saddle")
    assert densities(deterministic.equilibrium(lake(**changes))["totals"]).ravel() == pytest.approx(
        place
    )


def test_three_equilibria_are_all_found_and_the_start_chooses_between_them():
    rates = {"prey_growth": 1, "capacity": 20, "attack": 1, "handling": 1, "efficiency": 1}
    rates |= {"predator_death": 0.22, "death_exponent": 2}
    # With c = 2, prey are steady where 0.22 (1 - q/20) (1 + q)^2 = q.
    q = np.polynomial.Polynomial([0, 1])
    roots = (0.22 * (1 - q / 20) * (1 + q) ** 2 - q).roots()
    found = equilibria(lake(**rates))[:-2]
    assert [equilibrium.prey for equilibrium in found] == pytest.approx(roots)
    assert found[1].type == "saddle"
    high = lake([1], initial={"predator": 4, "prey": 15}, **rates)
    assert densities(deterministic.equilibrium(high)["totals"])[0, 1] == pytest.approx(roots[2])


def test_predators_that_cannot_feed_themselves_are_a_result():
    prediction = deterministic.equilibrium(lake(death_exponent=1, predator_death=0.7))
    assert (prediction.status, prediction.note) == ("extinct", "predators die out")
    assert densities(prediction["totals"]).ravel().tolist() == [0, 5]
    with pytest.raises(InputError, match="do not coexist"):
        dispersion(prediction.model, 1.0)


def test_the_limit_cycle():
    cycle = limit_cycle(lake(**CYCLING))
    assert cycle.period == pytest.approx(54.857148, abs=1e-6)
    assert cycle.predator_range == pytest.approx((0.093184, 1.100164), abs=1e-6)
    assert limit_cycle(lake()) is None


def test_the_onset_of_oscillation():
    assert oscillation_onsets(lake(), "death_exponent", 0.2, 5) == pytest.approx(
        [1.2997166], abs=1e-7
    )
    # Rosenzweig and MacArthur's closed form: K = 2 q* + 1 / (a T), here with q* = 4/7.
    onsets = oscillation_onsets(lake(death_exponent=1), "capacity", 0.1, 50)
    assert onsets == pytest.approx([8 / 7 + 0.5])
    # The search passes c = 1, below which this equilibrium has a twin with almost no predators.
    assert len(oscillation_onsets(lake(**CYCLING), "death_exponent", 0.15, 15)) == 1
    with pytest.raises(InputError, match="Did you mean 'capacity'"):
        oscillation_onsets(lake(), "capacty", 1, 2)


def test_the_texts_open_question():
    threshold = turing_threshold(lake())
    assert threshold.ratio == pytest.approx(24.425375, abs=1e-6)
    assert threshold.wavenumber == pytest.approx(1.142816, abs=1e-6)
    assert threshold.predator_diffusion == pytest.approx(0.7328217, abs=1e-7)
    assert threshold.modes == ((3, 5), (5, 4))
    assert unstable_modes(lake(**spreading(0.73282, 0.03))).empty
    first = unstable_modes(lake(**spreading(0.732823, 0.03)))
    assert sorted(zip(first["m"], first["n"], strict=True)) == [(3, 5), (5, 4)]
    assert turing_threshold(lake(**CYCLING)) is None


@pytest.mark.parametrize(("diffusion", "stable"), [((0.7, 0.03), 1), ((0.8, 0.03), 0), ((1, 0), 0)])
def test_an_equilibrium_says_whether_diffusion_upsets_it(diffusion, stable):
    prediction = deterministic.equilibrium(lake(**spreading(*diffusion)), "pde")
    assert prediction["stability"]["stable"].item() == stable


def test_the_dispersion_relation_is_the_leading_eigenvalue():
    model, wavenumbers = lake(**spreading(2, 0.03)), np.linspace(0, 5, 40)
    matrices = [equilibria(model)[0].jacobian - np.diag([2, 0.03]) * k**2 for k in wavenumbers]
    assert dispersion(model, wavenumbers) == pytest.approx(
        np.linalg.eigvals(matrices).real.max(axis=1)
    )


@pytest.mark.parametrize(
    ("theory", "boundary", "order"),
    [("pde", "reflecting", 6), ("pde", "periodic", 3), ("lattice", "reflecting", 6)],
)
def test_a_small_wave_grows_at_the_rate_of_the_dispersion_relation(theory, boundary, order):
    model = lake([20], boundary, **spreading(2, 0.03))
    level = equilibria(model)[0]
    wave = {"function": lambda x: level.prey + 1e-6 * np.cos(0.3 * np.pi * x), "bound": 1}
    model = model.replace(initial={"predator": level.predator, "prey": wave})
    course = deterministic.solve(model, theory, times=[20, 40], observe={"profile": {"bins": [20]}})
    _, early, late = densities(course["profile"])[:, 1].std(axis=1)
    modes = unstable_modes(model, lattice=theory == "lattice").set_index("m")
    assert np.log(late / early) / 20 == pytest.approx(modes.loc[order, "growth_rate"], rel=1e-3)
