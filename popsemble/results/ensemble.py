"""The tables of a simulated ensemble, in memory or on disk."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from popsemble.errors import choices
from popsemble.experiment import Experiment
from popsemble.tables import RUN_COLUMNS

_ARROW_TYPES = {float: pa.float64(), int: pa.int64(), str: pa.string()}


def ensemble_schemas(experiment: Experiment) -> dict[str, pa.Schema]:
    """One schema per table, wide enough for every case, so that all its parts read as one."""
    columns: dict[str, dict[str, type]] = {}
    for case in experiment.cases:
        for name, table in case.tables.items():
            columns.setdefault(name, {}).update(table.columns)
    columns["runs"] = RUN_COLUMNS
    return {
        name: pa.schema(
            (column, _ARROW_TYPES[kind])
            for column, kind in {"case": int, "replicate": int, **own}.items()
        )
        for name, own in columns.items()
    }


class Ensemble:
    """The results of every replicate of every case. `ensemble["totals"]` is a DataFrame.

    `ensemble["runs"]` says how each replicate ended.
    """

    def __init__(self, experiment: Experiment, sources: Mapping[str, list[Any]]) -> None:
        """`sources` lists each table's parts, as Arrow tables or as paths of Parquet files."""
        self.experiment = experiment
        self._datasets = {
            name: ds.dataset(sources.get(name) or [schema.empty_table()], schema=schema)
            for name, schema in ensemble_schemas(experiment).items()
        }

    @property
    def tables(self) -> tuple[str, ...]:
        return tuple(self._datasets)

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.table(name)

    def table(self, name: str, *, case: int | None = None) -> pd.DataFrame:
        """A table, or one case's rows of it, ordered by case, replicate and time."""
        if name not in self._datasets:
            raise KeyError(f"no table {name!r}. {choices(name, self.tables)}")
        rows = None if case is None else ds.field("case") == case
        frame: pd.DataFrame = self._datasets[name].to_table(filter=rows).to_pandas()
        return frame.sort_values(["case", "replicate"], kind="stable", ignore_index=True)

    def stopped_early(self, status: Literal["limit", "failed"]) -> list[str]:
        """A message for each case in which replicates ended this way."""
        runs = self["runs"]
        return [
            f"case {case}: {len(rows)} replicate(s) "
            f"{'hit a limit' if status == 'limit' else 'failed'} ({rows['note'].iloc[0]}). "
            "Their rows end early, so averages over this case are biased"
            for case, rows in runs[runs["status"] == status].groupby("case")
        ]

    def __repr__(self) -> str:
        endings = self["runs"]["status"].value_counts()
        summary = ", ".join(f"{count} {status}" for status, count in endings.items())
        return (
            f"<Ensemble of {self.experiment.model.kind}: {len(self.experiment.cases)} case(s); "
            f"replicates: {summary or 'none'}; tables: {', '.join(self.tables)}>"
        )
