"""The arrays that compiled code works on."""

from __future__ import annotations

from typing import NamedTuple

from ibm.compiled.random import Stream
from popsemble.arrays import Floats, Integers

RULES = ("none", "targeted", "threshold", "random")
NONE, TARGETED, THRESHOLD, RANDOM = range(len(RULES))


class State(NamedTuple):
    """The names are those of `StationsSimulation` and `Station`."""

    rule: int
    emigration: float
    least_gain: float
    fertility: Floats
    competition: Floats
    thresholds: Integers
    survival: Floats
    counts: Integers
    plans: Integers
    expected: Floats
    stream: Stream
