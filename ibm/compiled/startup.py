"""Telling the user about compilation, and keeping its time out of a replicate's."""

from __future__ import annotations

import logging
import threading
import time

from numba.core import event


class _Stopwatch(threading.local):
    depth = 0
    seconds = 0.0


_stopwatch = _Stopwatch()


def startup_seconds() -> float:
    """The CPU time that this thread has spent compiling, or loading compiled code."""
    return _stopwatch.seconds


class _Timer(event.Listener):
    def on_start(self, _: event.Event) -> None:
        if _stopwatch.depth == 0:
            _stopwatch.seconds -= time.thread_time()
        _stopwatch.depth += 1

    def on_end(self, _: event.Event) -> None:
        _stopwatch.depth -= 1
        if _stopwatch.depth == 0:
            _stopwatch.seconds += time.thread_time()


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].__module__.startswith("ibm."):
            self.announced = True
            logging.getLogger("popsemble").warning(
                "Compiling the engine. This takes some seconds, and only on first use."
            )

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compiler_lock", _Timer())
event.register("numba:compile", _Announcer())
