"""Feeding batches of replicates to dask, and taking their tables back as they finish."""

from __future__ import annotations

import queue
import time
import uuid
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc
from distributed import Client, Future, get_worker
from distributed.core import Status

from ibm.replicates import Abandoned, Batch, failed_batch, run_batch
from ibm.simulation import Simulation
from popsemble.experiment import Case, Experiment
from popsemble.results.ensemble import ensemble_schemas

# A task costs the scheduler about 4 ms, and a batch's work is lost if the run is cut short.
BATCH_SECONDS = 0.5
BATCH_BYTES = 32_000_000
TASKS_PER_THREAD = 2
POLL_SECONDS = 0.5


@dataclass
class _Backlog:
    """A case's replicates that are not yet sent, and how many of them make a batch."""

    case: Case
    remaining: range
    batch_size: int = 1

    def take(self, share: int) -> range:
        size = max(1, min(self.batch_size, share))
        taken, self.remaining = self.remaining[:size], self.remaining[size:]
        return taken

    def learn(self, tables: dict[str, pa.Table]) -> None:
        done = tables["runs"].num_rows
        seconds = pc.sum(tables["runs"]["cpu_seconds"]).as_py()
        size = sum(table.nbytes for table in tables.values())
        growth = min(BATCH_SECONDS / max(seconds, 1e-6), BATCH_BYTES / size, 8)
        self.batch_size = max(1, int(done * growth))


def finished_batches(
    client: Client, experiment: Experiment, engine: type[Simulation] | None
) -> Generator[dict[str, pa.Table], None, None]:
    """Each batch's tables in the order of arrival, and no tables after a quiet half second."""
    schemas = ensemble_schemas(experiment)
    backlogs = deque(_Backlog(case, range(case.run.replicates)) for case in experiment.cases)
    unsent = sum(len(backlog.remaining) for backlog in backlogs)
    running: dict[Future[dict[str, pa.Table]], tuple[Batch, _Backlog]] = {}
    arrivals: queue.SimpleQueue[Future[dict[str, pa.Table]]] = queue.SimpleQueue()
    window, counted_at = 0, -float("inf")
    try:
        while backlogs or running:
            if time.monotonic() - counted_at > 2:
                window = TASKS_PER_THREAD * max(1, sum(client.nthreads().values()))
                counted_at = time.monotonic()
            while backlogs and len(running) < window:
                backlog = backlogs[0]
                # Batches shrink toward the end, so that the workers finish together.
                batch = Batch(backlog.case, backlog.take(unsent // window), schemas, engine)
                unsent -= len(batch.replicates)
                if not backlog.remaining:
                    backlogs.popleft()
                future = client.submit(_work, batch, key=f"replicates-{uuid.uuid4().hex}")
                running[future] = batch, backlog
                future.add_done_callback(arrivals.put)
            try:
                future = arrivals.get(timeout=POLL_SECONDS)
            except queue.Empty:
                yield {}
                continue
            batch, backlog = running.pop(future)
            if future.status == "error":
                yield failed_batch(batch, f"the task was lost: {future.exception()!r}")
            else:
                tables = future.result()
                backlog.learn(tables)
                yield tables
            future.release()
    finally:
        for future in running:
            future.release()


def _work(batch: Batch) -> dict[str, pa.Table]:
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def abandoned() -> bool:
        # dask cannot stop a task that has started, so the task looks for itself.
        return task.state == "cancelled" or worker.status in (Status.closing, Status.closed)

    try:
        return run_batch(batch, abandoned)
    except Abandoned:
        raise RuntimeError("the batch was cancelled") from None
