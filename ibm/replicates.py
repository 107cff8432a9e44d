"""What a worker does: simulate a batch of one case's replicates and tabulate them."""

from __future__ import annotations

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ibm.compiled.startup import startup_seconds
from ibm.registry import engine_class
from ibm.simulation import Columns, LimitReached, Simulation
from popsemble.experiment import Case


class Abandoned(BaseException):
    """Nobody waits for this batch any more."""


@dataclass(frozen=True)
class Batch:
    case: Case
    replicates: Sequence[int]
    schemas: Mapping[str, pa.Schema]
    engine: type[Simulation] | None = None
    """A user's own class, in place of the engine that the case names."""


def start_replicate(
    case: Case, replicate: int, engine: type[Simulation] | None = None
) -> Simulation:
    """A replicate at time 0. Its stream depends on the seed, the case's process and its number."""
    seed = np.random.SeedSequence(case.run.seed, spawn_key=(case.fingerprint, replicate))
    return (engine or engine_class(case.model.kind, case.run.engine))(
        case.model,
        scale=case.run.scale,
        max_individuals=case.run.max_individuals,
        rng=np.random.default_rng(seed),
    )


class _Rows:
    """Rows gathered in small pieces, and joined once."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.pieces: dict[str, list[tuple[int, float, Columns]]] = defaultdict(list)

    def add(self, replicate: int, moment: float, tables: Mapping[str, Columns]) -> None:
        for name, columns in tables.items():
            self.pieces[name].append((replicate, moment, columns))

    def tables(self) -> dict[str, pa.Table]:
        return {name: self._table(name) for name in self.pieces}

    def _table(self, name: str) -> pa.Table:
        replicates, moments, pieces = zip(*self.pieces[name], strict=True)
        lengths = [len(next(iter(piece.values()))) for piece in pieces]
        total = sum(lengths)
        columns = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
        columns["case"] = np.full(total, self.batch.case.number)
        columns["replicate"] = np.repeat(replicates, lengths)
        columns["time"] = np.repeat(moments, lengths)
        schema = self.batch.schemas[name]
        arrays = [
            pa.array(columns[field.name], type=field.type)
            if total and field.name in columns
            else pa.nulls(total, field.type)
            for field in schema
        ]
        return pa.Table.from_arrays(arrays, schema=schema)


def run_batch(batch: Batch, abandoned: Callable[[], bool] = lambda: False) -> dict[str, pa.Table]:
    """Each table's rows for the batch. A replicate that stops early keeps its rows up to then."""
    engine = batch.engine or engine_class(batch.case.model.kind, batch.case.run.engine)
    moments = batch.case.run.recording_times
    rows = _Rows(batch)
    for replicate in batch.replicates:
        began = time.thread_time() - startup_seconds()
        simulation, status, note = None, "finished", ""
        try:
            simulation = start_replicate(batch.case, replicate, engine)
            for moment in moments:
                while simulation.clock < moment:
                    if abandoned():
                        raise Abandoned
                    simulation.advance_briefly(moment)
                rows.add(replicate, moment, simulation.record(batch.case.observe, replicate))
        except LimitReached as limit:
            status, note = "limit", str(limit)
        except Exception:
            status, note = "failed", _describe_failure()
        end, events = (simulation.clock, simulation.events) if simulation else (0.0, 0)
        if status == "finished" and simulation and simulation.extinct_at is not None:
            status, end = "extinct", simulation.extinct_at
        seconds = time.thread_time() - startup_seconds() - began
        rows.add(replicate, end, _ending(status, end, events, seconds, note))
    return rows.tables()


def failed_batch(batch: Batch, note: str) -> dict[str, pa.Table]:
    """The record of a batch that never came back."""
    rows = _Rows(batch)
    for replicate in batch.replicates:
        rows.add(replicate, 0.0, _ending("failed", 0.0, 0, 0.0, note))
    return rows.tables()


def _ending(status: str, end: float, events: int, seconds: float, note: str) -> dict[str, Columns]:
    row: Columns = {
        "status": [status],
        "end_time": [end],
        "events": [events],
        "cpu_seconds": [seconds],
        "note": [note],
    }
    return {"runs": row}


def _describe_failure() -> str:
    _, error, trace = sys.exc_info()
    while trace and trace.tb_next:
        trace = trace.tb_next
    place = f" (in {trace.tb_frame.f_code.co_qualname}, line {trace.tb_lineno})" if trace else ""
    return f"{type(error).__name__}: {error}{place}"
