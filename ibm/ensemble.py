"""Running every replicate of an experiment, into memory or a results folder."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import psutil
import pyarrow as pa
from distributed import Client
from tqdm.auto import tqdm

from ibm.clusters import connected
from ibm.dispatch import finished_batches
from ibm.simulation import Simulation
from popsemble.errors import InputError, PopsembleWarning, shown
from popsemble.experiment import Experiment
from popsemble.models.base import ModelDescription
from popsemble.results.ensemble import Ensemble
from popsemble.results.folder import ResultsFolder

FLUSH_SECONDS = 20
FLUSH_BYTES = 128_000_000


def run_ensemble(
    model: ModelDescription,
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | None = None,
    replicates: int = 16,
    seed: int | None = None,
    scale: float = 1.0,
    engine: str | type[Simulation] = "compiled",
    max_individuals: int | None = None,
    observe: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    client: Client | str | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Ensemble:
    """Simulate independent replicates of `model`.

    The options up to `sweep` mean what they do in an experiment file, and `engine` may also be
    your own subclass of the model's Mesa class. Work goes to `client` (a dask client or a
    scheduler's address), or else to `workers` local cores. With `out`, results are written to
    that folder as they finish.
    """
    own = None if isinstance(engine, str) else engine
    run = {
        "until": until,
        "every": every,
        "times": times,
        "replicates": replicates,
        "seed": seed,
        "scale": scale,
        "engine": engine_name(engine),
        "max_individuals": max_individuals,
    }
    experiment = Experiment.from_data(
        {"model": model, "run": run, "observe": observe or {}, "sweep": sweep or {}}
    )
    ensemble = simulate(
        experiment, engine=own, client=client, workers=workers, out=out, progress=progress
    )
    for message in ensemble.stopped_early("limit") + ensemble.stopped_early("failed"):
        warnings.warn(message, PopsembleWarning, stacklevel=2)
    return ensemble


def engine_name(engine: str | type[Simulation]) -> str:
    if isinstance(engine, str):
        return engine
    if not (isinstance(engine, type) and issubclass(engine, Simulation)):
        raise InputError(
            f'must be "compiled", "mesa" or a subclass of a Mesa engine, got {shown(engine)}',
            "engine",
        )
    return engine.engine


def simulate(
    experiment: Experiment,
    *,
    engine: type[Simulation] | None = None,
    client: Client | str | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Ensemble:
    if client is None:
        _check_memory(experiment)
    if out is not None:
        ResultsFolder.check_free(Path(out))
    python = any(case.run.engine == "mesa" for case in experiment.cases)
    with connected(client, workers, python) as dask_client:
        folder = None if out is None else ResultsFolder.create(Path(out), experiment)
        if folder and engine:
            folder.note(engine_class=f"{engine.__module__}.{engine.__qualname__}")
        collector = _Collector(folder)
        try:
            with (
                _progress_bar(experiment, progress) as bar,
                closing(finished_batches(dask_client, experiment, engine)) as batches,
            ):
                for tables in batches:
                    collector.add(tables)
                    bar.update(tables["runs"].num_rows if tables else 0)
        except BaseException:
            collector.close("interrupted")
            raise
        collector.close("simulated")
    return folder.ensemble() if folder else Ensemble(experiment, collector.tables)


class _Collector:
    """Holds finished batches, and moves them to the folder in a few large parts."""

    def __init__(self, folder: ResultsFolder | None) -> None:
        self.folder = folder
        self.tables: dict[str, list[pa.Table]] = defaultdict(list)
        self.size = 0
        self.flushed_at = time.monotonic()

    def add(self, tables: Mapping[str, pa.Table]) -> None:
        for name, table in tables.items():
            self.tables[name].append(table)
            self.size += table.nbytes
        if self.size > FLUSH_BYTES or time.monotonic() - self.flushed_at > FLUSH_SECONDS:
            self._flush()

    def close(self, state: str) -> None:
        self._flush()
        if self.folder:
            self.folder.note(state=state)

    def _flush(self) -> None:
        if self.folder and self.tables:
            order = [("case", "ascending"), ("replicate", "ascending")]
            parts, self.tables = self.tables, defaultdict(list)
            self.folder.add_replicates(
                {name: pa.concat_tables(pieces).sort_by(order) for name, pieces in parts.items()}
            )
            self.size, self.flushed_at = 0, time.monotonic()


def _progress_bar(experiment: Experiment, show: bool) -> tqdm[Any]:
    return tqdm(
        total=sum(case.run.replicates for case in experiment.cases),
        desc="Simulating",
        unit=" replicates",
        disable=not show,
        # A log file keeps every redraw.
        mininterval=0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 20,
    )


def _check_memory(experiment: Experiment) -> None:
    available = psutil.virtual_memory().total
    for case in experiment.cases:
        needed = case.model.starting_bytes(case.run)
        if needed > available:
            raise InputError(
                f"one replicate needs about {needed / 1e9:,.0f} GB of memory at the start, and "
                f"this machine has {available / 1e9:,.0f} GB",
                "model.initial",
            )
