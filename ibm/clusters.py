"""Where replicates run: on the local cores, or on a dask scheduler that is already running."""

from __future__ import annotations

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from popsemble.errors import InputError

CONNECT_SECONDS = 10
_LOOPBACK = "127.0.0.1"


@contextmanager
def connected(client: Client | str | None, workers: int | None, python: bool) -> Iterator[Client]:
    """The user's client, one for a scheduler's address, or one for a new local cluster.

    Engines written in `python` need processes. Compiled ones release the GIL, so threads do.
    """
    if workers is not None and client is not None:
        raise InputError("cannot be combined with a scheduler, which has its own", "workers")
    if workers is not None and (not isinstance(workers, int) or not 1 <= workers <= 1024):
        raise InputError(f"must be a whole number from 1 to 1024, got {workers!r}", "workers")
    with ExitStack() as stack:
        if isinstance(client, str):
            yield stack.enter_context(_client_of(client))
        elif client is None:
            cluster = stack.enter_context(_local_cluster(workers or CPU_COUNT, python))
            yield stack.enter_context(Client(cluster, set_as_default=False))
        else:
            yield client


def _client_of(address: str) -> Client:
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no dask scheduler answered at {address!r} within {CONNECT_SECONDS} s ({error})",
            "scheduler",
        ) from None


@contextmanager
def _local_cluster(workers: int, processes: bool) -> Iterator[LocalCluster]:
    with (
        _workers_skip_the_script(),
        LocalCluster(
            n_workers=workers if processes else 1,
            threads_per_worker=1 if processes else workers,
            processes=processes,
            protocol="tcp://",
            host=_LOOPBACK,
            # Even with no dashboard, the default would listen on port 8787 of every interface.
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _workers_skip_the_script() -> Iterator[None]:
    """Keep new processes from running the user's script again, so that it needs no main guard.

    multiprocessing leaves a main module called `__main__` alone, and dask sends the script's
    classes by value.
    """
    main = sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
