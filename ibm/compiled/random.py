"""Random numbers inside compiled code: numpy's SFC64 generator, small enough to inline."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibm.compiled.jit import inlined

Stream: TypeAlias = NDArray[np.uint64]


def new_stream(rng: np.random.Generator) -> Stream:
    state = np.random.SFC64(rng.integers(2**63, size=4)).state["state"]["state"]
    return np.array(state, dtype=np.uint64)


@inlined
def uniform(stream: Stream) -> float:
    """Uniform on [0, 1), in steps of 2^-53."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    bits = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    stream[3] = counter + np.uint64(1)
    return float(np.int64(bits >> np.uint64(11)) * 2.0**-53)


@inlined
def below(stream: Stream, count: int) -> int:
    """Uniform on 0 .. count - 1. The product never rounds up to a `count` below 2^53."""
    return int(uniform(stream) * count)


@inlined
def exponential(stream: Stream) -> float:
    """Exponential with mean 1, and never 0."""
    return -math.log(uniform(stream) * (1 - 2.0**-53) + 2.0**-55)
