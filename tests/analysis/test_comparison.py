import warnings

import numpy as np
import pytest

import analysis
import deterministic
import ibm
from popsemble import Gaussian, Habitat, InputError, PopsembleWarning
from tests import stats
from tests.spatial import spatial

POISSON = spatial(
    competition=0.05, immigration=4, competition_kernel=Gaussian(0.3), habitat=Habitat([200])
)
OBSERVE = {"pairs": {"max_distance": 1, "bins": 4}}


def simulate(model, **options):
    options = {"until": 20, "every": 1, "seed": 1, "workers": 1, "progress": False} | options
    return ibm.run_ensemble(model, **options)


@pytest.fixture(scope="module")
def poisson():
    return simulate(POISSON, observe=OBSERVE)


def test_an_exact_theory_agrees_and_the_numbers_are_what_pandas_gives(poisson):
    theory = deterministic.equilibrium(POISSON, "kirkwood", observe=OBSERVE)
    density, g = analysis.compare(poisson, theory, burn_in=5).to_dict("records")
    means = poisson["totals"].query("time >= 5").groupby("replicate")["density"].mean()
    assert (density["verdict"], g["quantity"], g["verdict"]) == ("agrees", "g(r)", "agrees")
    assert [density["ibm_mean"], density["ibm_se"]] == pytest.approx([means.mean(), means.sem()])
    assert density["relative_error"] == pytest.approx(20 / means.mean() - 1)
    assert stats.has_mean(means, 20)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": POISSON.replace(birth=1.1)}, "no case of the ensemble"),
        ({"scale": 2}, "no case of the ensemble"),
        ({"observe": {"pairs": {"max_distance": 2, "bins": 8}}}, "other bins"),
    ],
)
def test_a_theory_of_something_else_is_refused(poisson, options, message):
    theory = deterministic.equilibrium(**{"model": POISSON, "theory": "mean-field"} | options)
    with pytest.raises(InputError, match=message):
        analysis.compare(poisson, theory)


def test_a_theory_that_persists_where_the_population_dies_out_differs():
    model = spatial(death=0.9, competition=2, habitat=Habitat([3]), initial={"count": 2})
    ensemble = simulate(model, until=400, every=20)
    (row,) = analysis.compare(ensemble, deterministic.equilibrium(model, "mean-field")).itertuples()
    assert (row.verdict, row.extinct_share, row.ibm_mean) == ("differs", 1, 0)


def test_extinct_replicates_stay_in_the_mean_as_zeros():
    model = spatial(death=0.5, initial={"count": 1})
    ensemble = simulate(model, until=60, every=5, replicates=40)
    with pytest.warns(PopsembleWarning) as caught:
        (row,) = analysis.compare(
            ensemble, deterministic.equilibrium(model, "mean-field")
        ).itertuples()
    assert any("died out" in str(warning.message) for warning in caught)
    assert stats.has_frequencies(
        np.round([40 * row.extinct_share, 40 - 40 * row.extinct_share]).astype(int), [1, 1]
    )
    assert row.ibm_mean == pytest.approx(row.survivor_mean * (1 - row.extinct_share))


def test_a_case_that_hit_a_limit_gets_no_verdict_and_no_mean():
    with pytest.warns(PopsembleWarning, match="hit a limit"):
        ensemble = simulate(POISSON, max_individuals=4150, replicates=8)
    with pytest.warns(PopsembleWarning, match="No verdict"):
        (row,) = analysis.compare(
            ensemble, deterministic.equilibrium(POISSON, "mean-field")
        ).itertuples()
    assert row.verdict == "no-verdict"
    assert np.isnan(row.ibm_mean)
    with pytest.warns(PopsembleWarning, match="left out"):
        assert analysis.load(ensemble).estimates().empty


def test_one_replicate_gets_no_interval():
    ensemble = simulate(POISSON, replicates=1)
    (row,) = analysis.compare(
        ensemble, deterministic.equilibrium(POISSON, "mean-field")
    ).itertuples()
    assert row.verdict == "undecided"
    assert np.isnan([row.ibm_se, row.relative_error_low]).all()


def test_a_box_as_narrow_as_its_kernels_is_warned_of():
    model = POISSON.replace(habitat=Habitat([2]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis.compare(simulate(model), deterministic.equilibrium(model, "mean-field"))
    assert any("across the box" in str(warning.message) for warning in caught)
