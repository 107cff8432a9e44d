"""What a report says, before it is laid out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from analysis.analyst import Exhibit, Plot, Sheet
from analysis.cases import CaseResults, Results
from analysis.comparison import case_rows, case_warnings, summary_table
from analysis.convergence import convergence_exhibits
from analysis.figures import plot_errors, plot_sweep
from analysis.registry import analyst_for
from analysis.report import wording
from analysis.report.drawing import Picture, drawn
from popsemble.results.folder import cases_table

MOST_CASES_DRAWN = 12


@dataclass(frozen=True)
class CaseFindings:
    number: int
    label: str
    verdicts: list[str]
    warnings: list[str]
    ranking: pd.DataFrame
    """The summary's rows as text, with the closest theory first."""
    theories: pd.DataFrame
    exhibits: list[Picture | Sheet] = field(default_factory=list)


@dataclass(frozen=True)
class Findings:
    results: Results
    summary: pd.DataFrame
    cases: list[CaseFindings]
    overview: list[Picture | Sheet]


def gather(results: Results) -> Findings:
    """Compare every case, and draw up to `MOST_CASES_DRAWN` of them, evenly spread."""
    count = len(results.experiment.cases)
    illustrated = set(np.linspace(0, count - 1, min(count, MOST_CASES_DRAWN)).round())
    rows, cases = [], []
    for case_results in results:
        own = case_rows(case_results)
        rows += own
        cases.append(
            _case_findings(
                case_results, summary_table(own), case_results.case.number in illustrated
            )
        )
    summary = summary_table(rows)
    overview = [
        *_sweep_plot(results, summary),
        *convergence_exhibits(results),
        *analyst_for(results.experiment.model).overview(results, summary),
    ]
    return Findings(results, summary, cases, [drawn(exhibit) for exhibit in overview])


def _case_findings(results: CaseResults, rows: pd.DataFrame, illustrated: bool) -> CaseFindings:
    case, analyst = results.case, analyst_for(results.case.model)
    leading = wording.leading_rows(rows) if results.complete else []
    verdicts = [wording.verdict_sentences(part, results.compare.tolerance) for part in leading]
    if not verdicts:
        reason = results.shortfall or "no theory predicts what was recorded"
        verdicts = [f"No verdict: {reason}."]
    exhibits: list[Exhibit] = []
    if illustrated:
        exhibits = [*_error_plot(results, leading), *analyst.exhibits(results)]
    theories = [
        {
            "theory": prediction.theory,
            "part": prediction.part,
            "status": prediction.status,
            "result": analyst.describe(prediction) if prediction.tables else "",
            "numerical error": f"{prediction.error:.1g}" if prediction.error >= 0 else "",
            "note": prediction.note,
        }
        for prediction in results.predictions
    ]
    return CaseFindings(
        case.number,
        case.label,
        verdicts,
        case_warnings(results) if results.complete else [],
        _ranking(rows),
        _without_empty_columns(pd.DataFrame(theories)),
        [drawn(exhibit, f"case-{case.number}-") for exhibit in exhibits],
    )


def _ranking(rows: pd.DataFrame) -> pd.DataFrame:
    records = [
        {
            "quantity": wording.quantity_name(row),
            "theory": row["theory"],
            "simulated": wording.simulated_text(row),
            "predicted": wording.predicted_text(row),
            "error (95% interval)": wording.error_text(row),
            "verdict": row["verdict"],
            "worst at": row["at"],
        }
        for row in wording.ranked(rows).to_dict("records")
    ]
    return _without_empty_columns(pd.DataFrame(records))


def _without_empty_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[:, (frame != "").any()]


def _error_plot(results: CaseResults, leading: list[pd.DataFrame]) -> Iterator[Plot]:
    if len(leading) != 1 or not results.survived.any():
        return
    rows = leading[0].dropna(subset="relative_error")
    if len(rows) > 1:
        tolerance = results.compare.tolerance
        yield Plot(
            "errors",
            "The theories ranked by their error, with 95% intervals.",
            lambda figure: plot_errors(rows, tolerance, results.theories, ax=figure.subplots()),
        )


def _sweep_plot(results: Results, summary: pd.DataFrame) -> Iterator[Plot]:
    """The leading number against the swept value, where one number is swept."""
    cases = cases_table(results.experiment)
    leading = wording.leading_rows(summary)
    if len(cases) < 2 or cases.shape[1] != 2 or len(leading) != 1:
        return
    key, rows = cases.columns[1], leading[0].merge(cases, on="case")
    if pd.api.types.is_numeric_dtype(cases[key]) and (rows["points"] == 1).all():
        theories = list(dict.fromkeys(p.theory for p in results.predictions))
        yield Plot(
            "sweep",
            "Simulation and theories across the sweep. Lines join the solved cases.",
            lambda figure: plot_sweep(rows, key, theories, ax=figure.subplots()),
        )
