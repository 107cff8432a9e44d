"""Keeping the time spent on compilation out of a replicate's."""

from __future__ import annotations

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


event.register("numba:compiler_lock", _Timer())
