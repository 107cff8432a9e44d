"""The results folder: its layout, and reading and writing it."""

from __future__ import annotations

import json
import platform
from collections.abc import Mapping, Sequence
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from popsemble.errors import InputError
from popsemble.experiment import Experiment, describe_value
from popsemble.results.ensemble import Ensemble
from popsemble.results.prediction import EQUILIBRIUM, Prediction
from popsemble.results.writing import original_text, replacing, write_bytes, write_csv
from popsemble.toml_files import read_experiment, render_experiment

FORMAT_VERSION = 1
_SOFTWARE = ("popsemble", "mesa", "numba", "numpy", "scipy", "pandas", "pyarrow", "dask")
_THEORY_COLUMNS = ["case", "theory", "part", "status", "error", "note"]


class ResultsFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @staticmethod
    def check_free(path: Path) -> None:
        if path.exists() and (not path.is_dir() or any(path.iterdir())):
            raise InputError(
                f"{path} already holds something, and is never overwritten. "
                "Choose a new or empty folder"
            )

    @classmethod
    def create(cls, path: Path, experiment: Experiment) -> ResultsFolder:
        """Start a folder at a path that is new or an empty directory."""
        text, inputs = render_experiment(experiment)
        folder = cls(path)
        folder.experiment = experiment
        cls.check_free(path)
        try:
            folder._write_manifest(
                {
                    "format_version": FORMAT_VERSION,
                    "state": "running",
                    "seed": experiment.run.seed,
                    "versions": {name: version(name) for name in _SOFTWARE}
                    | {"python": platform.python_version()},
                }
            )
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        for name, content in {**inputs, "experiment.toml": text.encode()}.items():
            write_bytes(path / name, content)
        write_csv(path / "cases.csv", cases_table(experiment))
        return folder

    @classmethod
    def open(cls, path: Path) -> ResultsFolder:
        folder = cls(path)
        try:
            found = int(folder.manifest["format_version"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is not a results folder: it has no readable manifest.json"
            ) from None
        if found > FORMAT_VERSION:
            raise InputError(
                f"{path} has format {found}, and this version reads up to format "
                f"{FORMAT_VERSION}. Upgrade popsemble"
            )
        return folder

    @cached_property
    def experiment(self) -> Experiment:
        return read_experiment(self.path / "experiment.toml")

    @property
    def manifest(self) -> dict[str, Any]:
        return dict(json.loads((self.path / "manifest.json").read_bytes()))

    def note(self, **entries: Any) -> None:
        """Add to the manifest, or change its `state`."""
        self._write_manifest(self.manifest | entries)

    def _write_manifest(self, manifest: Mapping[str, Any]) -> None:
        write_bytes(self.path / "manifest.json", json.dumps(manifest, indent=2).encode() + b"\n")

    def add_replicates(self, tables: Mapping[str, pa.Table]) -> None:
        """Write one part of each table. `runs` goes last, and vouches for the rest."""
        name = f"part-{len(self._parts('ibm/runs')):06d}.parquet"
        for table in sorted(tables, key=lambda table: table == "runs"):
            with replacing(self.path / "ibm" / table / name) as file:
                pq.write_table(tables[table], file)

    def ensemble(self) -> Ensemble:
        names = [part.name for part in self._parts("ibm/runs")]
        tables = [table.name for table in self.path.glob("ibm/*") if table.is_dir()]
        sources = {
            table: [str(part) for part in self._parts(f"ibm/{table}") if part.name in names]
            for table in tables
        }
        return Ensemble(self.experiment, sources)

    def write_predictions(self, predictions: Sequence[Prediction]) -> None:
        frames: dict[str, list[pd.DataFrame]] = {}
        for prediction in predictions:
            for name, table in prediction.tables.items():
                labelled = table.assign(case=prediction.case, theory=prediction.theory)
                frames.setdefault(name, []).append(labelled[["case", "theory", *table.columns]])
        for name, parts in frames.items():
            with replacing(self.path / "theory" / name / "part-000000.parquet") as file:
                pd.concat(parts, ignore_index=True).to_parquet(file, index=False)
        write_csv(self.path / "theories.csv", theories_table(predictions))

    def predictions(self) -> list[Prediction]:
        if not (self.path / "theories.csv").exists():
            return []
        tables: dict[tuple[Any, ...], dict[str, pd.DataFrame]] = {}
        for place in sorted(self.path.glob("theory/*/")):
            frame = pd.read_parquet(place)
            keys: list[Any] = ["case", "theory", frame["time"] == float("inf")]
            for key, rows in frame.groupby(keys, sort=False):
                own = rows.drop(columns=["case", "theory"]).dropna(axis="columns", how="all")
                tables.setdefault(key, {})[place.name] = own.reset_index(drop=True)
        statuses = pd.read_csv(self.path / "theories.csv", dtype=str, keep_default_na=False)
        predictions = []
        for row in statuses.to_dict("records"):
            case, theory = self.experiment.cases[int(row["case"])], original_text(row["theory"])
            predictions.append(
                Prediction(
                    theory=theory,
                    part=row["part"],
                    status=row["status"],
                    error=float(row["error"] or "nan"),
                    note=original_text(row["note"]),
                    tables=tables.get((case.number, theory, row["part"] == EQUILIBRIUM), {}),
                    model=case.model,
                    scale=case.run.scale,
                    case=case.number,
                )
            )
        return predictions

    def _parts(self, table: str) -> list[Path]:
        return sorted((self.path / table).glob("part-*.parquet"))


def cases_table(experiment: Experiment) -> pd.DataFrame:
    """`case` and the swept values. A list or a table is written as JSON."""
    return pd.DataFrame(
        {"case": case.number}
        | {
            key: value if isinstance(value, int | float) else describe_value(value)
            for key, value in case.swept.items()
        }
        for case in experiment.cases
    )


def theories_table(predictions: Sequence[Prediction]) -> pd.DataFrame:
    rows = [[getattr(prediction, name) for name in _THEORY_COLUMNS] for prediction in predictions]
    return pd.DataFrame(rows, columns=_THEORY_COLUMNS)
