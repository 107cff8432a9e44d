"""A whole experiment: simulate, solve, compare and report.

Imports are inside the functions, so that help and refusals need not wait for numba, dask or Mesa.
"""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from experiments.library import load
from popsemble.experiment import Experiment

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

    from ibm.simulation import Simulation
    from popsemble.results.folder import ResultsFolder

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class Outcome:
    """What a finished command found. Printing it gives the verdicts."""

    report: Path
    summary: pd.DataFrame = field(repr=False)
    warnings: list[str]
    failures: list[str]
    """The replicates and theories that failed. Everything else is stored all the same."""
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


def run(
    experiment: Experiment | PathLike,
    *,
    out: PathLike,
    engine: type[Simulation] | None = None,
    client: Client | str | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Outcome:
    """Do what `popsemble run` does, for an experiment, its file or a bundled name.

    `engine`, `client` and `workers` are as in `ibm.run_ensemble`.
    """
    experiment = _checked(experiment, out)
    from ibm.ensemble import engine_name, simulate
    from popsemble.results.folder import ResultsFolder

    if engine is not None:
        experiment = experiment.replace(run=experiment.run.replace(engine=engine_name(engine)))
    simulate(experiment, engine=engine, client=client, workers=workers, out=out, progress=progress)
    folder = ResultsFolder.open(Path(out))
    folder.experiment = experiment
    return _solve_and_report(folder, "finished")


def solve(experiment: Experiment | PathLike, *, out: PathLike) -> Outcome:
    """Do what `popsemble solve` does: the deterministic side alone."""
    experiment = _checked(experiment, out)
    from popsemble.results.folder import ResultsFolder

    return _solve_and_report(ResultsFolder.create(Path(out), experiment), "solved")


def report(folder: PathLike) -> Outcome:
    """Do what `popsemble report` does: rebuild the comparison and the page from what is stored."""
    from popsemble.results.folder import ResultsFolder

    opened = ResultsFolder.open(Path(folder))
    if not (opened.path / "theories.csv").exists():
        _solve(opened)
    return _report(opened)


def _checked(experiment: Experiment | PathLike, out: PathLike) -> Experiment:
    from deterministic.solving import check_theories
    from popsemble.results.folder import ResultsFolder

    if not isinstance(experiment, Experiment):
        experiment = load(experiment)
    check_theories(experiment)
    ResultsFolder.check_free(Path(out))
    return experiment


def _solve_and_report(folder: ResultsFolder, state: str) -> Outcome:
    _solve(folder)
    outcome = _report(folder)
    folder.note(state="incomplete" if outcome.failures else state)
    return outcome


def _solve(folder: ResultsFolder) -> None:
    from deterministic.solving import predict

    experiment = folder.experiment
    folder.write_predictions(
        [
            prediction
            for case in experiment.cases
            for name in experiment.theories(case)
            for prediction in predict(case, name)
        ]
    )


def _report(folder: ResultsFolder) -> Outcome:
    from analysis.report.page import write_report
    from analysis.report.text import as_text

    findings = write_report(folder)
    warnings = [f"case {case.number}: {text}" for case in findings.cases for text in case.warnings]
    failures = [
        f"case {p.case}: the {p.part} of {p.theory} failed: {p.note}"
        for p in findings.results.predictions
        if p.status == "failed"
    ]
    ensemble = folder.ensemble()
    warnings += ensemble.stopped_early("limit")
    failures += ensemble.stopped_early("failed")
    page = folder.path / "report.html"
    return Outcome(page, findings.summary, warnings, failures, as_text(findings))
