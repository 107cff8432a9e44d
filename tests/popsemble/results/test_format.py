"""`format-1/` was written by release 0.1.0, and must open in every later one. Never remake it."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import experiments
import ibm
from popsemble import InputError
from tests.runs import assert_same, contents, experiment

FORMAT_1 = Path(__file__).parent / "format-1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "results")


def test_format_1_opens(folder):
    ensemble = ibm.open_ensemble(folder)
    assert_same(ensemble, folder)
    assert ensemble.tables == ("totals", "pairs", "individuals", "runs")
    assert len(ensemble["totals"]) == len(ensemble.lazy("totals")) == 2 * 3 * 5
    status = experiments.status(folder)
    assert (status.state, status.done, status.wanted, status.problems) == ("finished", 6, 6, [])


def test_format_1_gives_its_report_again(folder):
    before = pd.read_csv(folder / "summary.csv").query("quantity == 'density'")
    after = experiments.report(folder).summary.query("quantity == 'density'")
    for column in ("ibm_mean", "ibm_se", "prediction"):
        assert list(after[column]) == pytest.approx(list(before[column]))
    assert len(after) == 2


def test_a_newer_format_is_refused_and_left_alone(folder):
    (folder / "manifest.json").write_text(json.dumps({"format_version": 2}))
    before = contents(folder)

    def resume(out):
        experiments.run(experiment(), out=out)

    for use in (ibm.open_ensemble, experiments.status, experiments.report, resume):
        with pytest.raises(InputError, match=r"has format 2.*Upgrade popsemble"):
            use(folder)
    assert contents(folder) == before
