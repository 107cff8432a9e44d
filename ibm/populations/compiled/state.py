"""The arrays that the compiled engine works on."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibm.compiled.random import Stream
from popsemble.arrays import Floats

Records: TypeAlias = NDArray[Any]

# How the event loop treats a proposal, beyond what the populations' coefficients say.
PLAIN, RESOURCE, RANDOM_DESTINATION, BIASED_DESTINATION, NEIGHBOURS, CUSTOM = range(6)
# Random numbers are drawn this far ahead of their use, so that memory can be fetched in time.
LOOKAHEAD = 32

# One cache line. Per individual, the birth rate is `birth` (times the resource, or the share of
# partners that are near, where the law has those), the death rate is `death` + `crowding` times
# the rest of the population, and the emigration rate is the same for all.
POPULATION = np.dtype(
    [
        ("count", "i8"),
        ("tickets", "i8"),
        ("birth", "f8"),
        ("death", "f8"),
        ("crowding", "f8"),
        ("consumption", "f8"),
        ("rate", "f8"),
        ("first_partner", "i4"),
        ("partners", "i4"),
    ]
)
NOW = np.dtype(
    [
        ("clock", "f8"),
        ("settled_at", "f8"),
        ("next_time", "f8"),
        ("resource", "f8"),
        ("resource_ceiling", "f8"),
        ("uptake", "f8"),
        ("boost", "f8"),
        ("scheduled", "i8"),
        ("is_proposal", "i8"),
        ("populations", "i8"),
        ("individuals", "i8"),
        ("births", "i8"),
        ("deaths", "i8"),
        ("migrations", "i8"),
        ("emptied_at", "f8"),
        ("proposals", "i8"),
        ("arrivals", "i8"),
        ("issued", "i8"),
        ("slots", "i8"),
        # Fixed until tickets are issued afresh:
        ("reissue_at", "i8"),
        ("ticket_rate", "f8"),
        ("issue_resource", "f8"),
        # Fixed between foundings:
        ("rule", "i8"),
        ("limit", "i8"),
        ("supply", "f8"),
        ("emigration", "f8"),
        ("size_reach", "f8"),
        ("highest_rate", "f8"),
        ("lowest_threshold", "f8"),
        ("highest_threshold", "f8"),
    ]
)


class State(NamedTuple):
    now: Records
    stream: Stream
    populations: Records
    tickets: NDArray[np.int32]
    """Each ticket's population."""
    by_rate: NDArray[np.int32]
    """The populations in order of rate, so that each one's partners are a range."""
    ahead: Floats
    """Uniform numbers for the coming tickets, and for the coming destinations or partners."""


def empty_populations(room: int) -> Records:
    """Records that start on a cache line."""
    memory = np.zeros((room + 1) * POPULATION.itemsize, np.uint8)
    start = -memory.ctypes.data % POPULATION.itemsize
    return memory[start : start + room * POPULATION.itemsize].view(POPULATION)
