"""An ensemble and its predictions, taken case by case."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from popsemble.arrays import Floats, Integers
from popsemble.experiment import Case, Experiment
from popsemble.results.ensemble import Ensemble
from popsemble.results.prediction import Part, Prediction


@dataclass(frozen=True)
class Samples:
    """`values` has a row per replicate, and a column for each row of `points`."""

    points: pd.DataFrame
    values: Floats


@dataclass(frozen=True)
class Results:
    """All that is known of an experiment. Each prediction names its case."""

    experiment: Experiment
    ensemble: Ensemble | None
    predictions: Sequence[Prediction]

    def __iter__(self) -> Iterator[CaseResults]:
        return (CaseResults(self, case) for case in self.experiment.cases)


class CaseResults:
    def __init__(self, results: Results, case: Case) -> None:
        self.case = case
        self.compare = results.experiment.compare
        self.predictions = [p for p in results.predictions if p.case == case.number]
        self.theories = list(dict.fromkeys(p.theory for p in results.predictions))
        """Those of every case, so that each keeps its colour throughout."""
        self._ensemble = results.ensemble
        self._tables: dict[str, pd.DataFrame] = {}

    def table(self, name: str) -> pd.DataFrame:
        """This case's rows of a simulated table."""
        if self._ensemble is None:
            raise KeyError(f"no {name}: nothing was simulated")
        if name not in self._tables:
            self._tables[name] = self._ensemble.table(name, case=self.case.number)
        return self._tables[name]

    def solved(self, part: Part, table: str) -> list[Prediction]:
        return [p for p in self.predictions if p.part == part and table in p.tables]

    @property
    def simulated(self) -> bool:
        return self._ensemble is not None and len(self.table("runs")) > 0

    @property
    def replicates(self) -> int:
        return len(self.table("runs")) if self.simulated else 0

    @cached_property
    def shortfall(self) -> str:
        """Why a mean over this case's replicates would be biased, or nothing if it would not."""
        if not self.simulated:
            return "it was not simulated"
        runs, wanted = self.table("runs"), self.case.run.replicates
        for status, words in (("failed", "failed"), ("limit", "hit a limit")):
            if len(notes := runs.loc[runs["status"] == status, "note"]):
                return f"{len(notes)} of {len(runs)} replicates {words} ({notes.iloc[0]})"
        return f"only {len(runs)} of {wanted} replicates are done" if len(runs) < wanted else ""

    @property
    def complete(self) -> bool:
        return not self.shortfall

    @property
    def survived(self) -> np.typing.NDArray[np.bool_]:
        """Whether each replicate was alive at the end."""
        return np.asarray(self.table("runs")["status"] != "extinct")

    def course(self, table: str, column: str, where: Mapping[str, str] | None = None) -> Samples:
        """A column at each time and index of the rows that match `where`."""
        return self._samples(self._rows(table, where), ["time", *self._index(table, where)], column)

    def averages(self, table: str, column: str, where: Mapping[str, str] | None = None) -> Samples:
        """The same, averaged within each replicate over the times from `burn_in` on."""
        rows = self._rows(table, where)
        settled = rows[rows["time"] >= (self.case.run.burn_in or 0)]
        return self._samples(settled, self._index(table, where), column)

    def _index(self, table: str, where: Mapping[str, str] | None) -> list[str]:
        return [name for name in self.case.tables[table].index if name not in (where or {})]

    def _rows(self, table: str, where: Mapping[str, str] | None) -> pd.DataFrame:
        return select(self.table(table), where)

    def _samples(self, rows: pd.DataFrame, index: list[str], column: str) -> Samples:
        """A replicate that stopped early has NaN where it has no rows."""
        points = pd.DataFrame(index=[0])
        places: Integers = np.zeros(len(rows), dtype=np.int64)
        if index:
            places = np.asarray(rows.groupby(index, sort=False).ngroup(), dtype=np.int64)
            firsts = np.unique(places, return_index=True)[1]
            points = rows[index].iloc[firsts].reset_index(drop=True)
        replicate = np.searchsorted(self.table("runs")["replicate"], rows["replicate"])
        cells, shape = replicate * len(points) + places, (self.replicates, len(points))
        sums = np.bincount(cells, rows[column].to_numpy(float), shape[0] * shape[1])
        with np.errstate(invalid="ignore"):
            return Samples(points, (sums / np.bincount(cells, None, len(sums))).reshape(shape))


def select(frame: pd.DataFrame, where: Mapping[str, str] | None) -> pd.DataFrame:
    for name, value in (where or {}).items():
        frame = frame[frame[name] == value]
    return frame
