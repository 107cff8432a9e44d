import numpy as np
import pytest
from scipy import stats as reference

import deterministic
from deterministic.populations import shock_time
from popsemble import InputError
from tests.populations import EXPONENTIAL, WINDOW, model, normal, uniform

PAPER = model(WINDOW, normal(20), normal(30))
SIZE, RATE = reference.truncnorm(-4, np.inf, 20, 5), reference.truncnorm(-6, np.inf, 30, 5)
OBSERVE = {"sizes": {"max_size": 50, "bins": 250}, "snapshots": {"replicates": 0}}


def solved(description, theory, time, **options):
    prediction = deterministic.solve(description, theory, times=[time], observe=OBSERVE, **options)
    assert prediction.status == "ok", prediction.note
    return prediction


def hopf_lax(time, cdf=SIZE.cdf):
    """The entropy solution's share below each size, for all times.

    In x = sqrt(n), a layer's cumulative F obeys F_t + a delta F_x^2 / 4 = 0.
    """
    sizes, starts = np.linspace(0, 50, 251), np.linspace(0, 50, 2001)
    rates = np.linspace(5, 55, 81)
    before, gaps = cdf(starts), (np.sqrt(sizes)[:, None] - np.sqrt(starts)) ** 2
    layers = [(before + gaps / (a * 0.1 * time * 300 * RATE.pdf(a))).min(axis=1) for a in rates]
    return sizes, np.average(layers, axis=0, weights=RATE.pdf(rates))


def shares_below(prediction):
    return prediction["sizes"].query("time > 0")["populations"].cumsum().to_numpy()[:-1] / 300


def test_the_shock_time():
    assert shock_time(PAPER) == pytest.approx(0.03075561, rel=1e-6)
    assert shock_time(model(WINDOW, uniform(10, 20))) == 0
    with pytest.raises(InputError, match="only distribution-dependent"):
        shock_time(model(EXPONENTIAL))


@pytest.mark.parametrize(("theory", "error"), [("phase-space", 1e-6), ("finite-volume", 1e-4)])
def test_reference_values(theory, error):
    prediction = solved(PAPER, theory, 0.02)
    last = prediction["totals"].iloc[-1]
    assert (last["total_size"], last["size_variance"]) == pytest.approx((6352.833, 27.62469), error)
    assert shares_below(prediction) == pytest.approx(hopf_lax(0.02)[1][1:], abs=max(error, 3e-5))


def test_past_the_shock_the_solution_is_the_entropy_solution():
    prediction = solved(PAPER, "phase-space", 0.09)
    sizes, expected = hopf_lax(0.09)
    last = prediction["totals"].iloc[-1]
    assert "finite volumes" in prediction.note
    assert last["populations"] == pytest.approx(300, rel=1e-9)
    assert last["mean_size"] == pytest.approx(np.trapezoid(1 - expected, sizes), rel=1e-4)
    assert np.abs(shares_below(prediction) - expected[1:]).max() < prediction.error < 0.02


def test_a_uniform_start_has_a_shock_at_once():
    prediction = solved(model(WINDOW, uniform(10, 30), normal(30)), "phase-space", 0.02)
    sizes, expected = hopf_lax(0.02, reference.uniform(10, 20).cdf)
    mean = np.trapezoid(1 - expected, sizes)
    assert prediction["totals"]["mean_size"].iloc[-1] == pytest.approx(mean, rel=3e-4)


def test_the_finite_window_tends_to_burgers_equation_as_it_shrinks():
    misses = []
    for width in (2, 1):
        law = WINDOW | {"size_window": width, "rate_window": 0.025 / width}
        totals = solved(model(law, normal(20), normal(30)), "finite-window", 0.02)["totals"]
        assert totals["populations"].iloc[-1] == pytest.approx(300, rel=1e-9)
        misses.append(6352.833 - totals["total_size"].iloc[-1])
    assert misses[0] / misses[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize(
    "rate", [0.003, pytest.param(uniform(0.002, 0.004), marks=pytest.mark.verify)]
)
def test_a_window_that_holds_everyone_gives_exponential_growth(rate):
    wide = model(WINDOW | {"size_window": 1e3, "rate_window": 1}, normal(20, 3), rate)
    growth = np.exp(0.9) * (1 if rate == 0.003 else np.sinh(0.3) / 0.3)
    mean = solved(wide, "finite-window", 1)["totals"]["mean_size"].iloc[-1]
    assert mean == pytest.approx(20 * growth, rel=1e-4)


def test_fokker_planck_noise_is_that_of_a_birth_process():
    wide = model(WINDOW | {"size_window": 1e3}, normal(20, 3), 0.001)
    variance = solved(wide, "phase-space+noise", 1, scale=2)["totals"]["size_variance"].iloc[-1]
    growth = np.exp(0.3)
    assert variance == pytest.approx(9 * growth**2 + 20 * growth * (growth - 1) / 2, rel=1e-3)


def test_founders_join_the_window():
    wide = model(WINDOW | {"size_window": 1e3}, normal(20, 3), 0, founding={"rate": 100, "stop": 1})
    last = solved(wide, "finite-window", 2)["totals"].iloc[-1]
    assert (last["populations"], last["mean_size"]) == pytest.approx((400, 20), rel=1e-6)


@pytest.mark.parametrize(
    ("description", "theory"),
    [
        (model(WINDOW, 20), "finite-window"),
        (model(WINDOW, rate=30), "phase-space"),
        (model(EXPONENTIAL), "finite-volume"),
    ],
)
def test_a_theory_that_does_not_apply_says_so(description, theory):
    assert deterministic.solve(description, theory, times=[0.01]).status == "invalid"
