"""The arrays that the compiled engine works on.

Positions are measured from the habitat's origin. They always have three coordinates, with zeros
on the axes that the habitat lacks.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibm.compiled.random import Stream
from popsemble.arrays import Floats, Integers

Records: TypeAlias = NDArray[Any]

PERIODIC, REFLECTING, ABSORBING, UNBOUNDED = range(4)
BOUNDARIES = ("periodic", "reflecting", "absorbing", "unbounded")
GAUSSIAN, TOP_HAT, EXPONENTIAL, EXPONENTIAL_POWER, STUDENT, TABULATED, CALLED = range(7)
BUMP, RASTER, FUNCTION = range(3)
# Each species has these three supplies of random points, which Python draws ahead.
DISPERSAL, JUMPS, IMMIGRANTS = range(3)
# Why the event loop returned to Python. Several may hold at once.
NEEDS_DRAWS, NEEDS_INDEX, EXTINCT, OVER_LIMIT, BAD_FUNCTION = 1, 2, 4, 8, 16

NOBODY = -1
DEAD = np.iinfo(np.int64).max
HAZARD_CLASSES = 32
DISTANCE_BINS = 256


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


# `serial` counts arrivals at a place, by birth or by jump, and is DEAD in a vacant slot.
# `next` chains the members of a bucket, or else the vacant slots.
INDIVIDUAL = _record(
    x="f8", y="f8", z="f8", cell="i8", next="i4", species="i4", serial="i8", id="i8"
)
BUCKET = _record(head="i4", count="i4", rank="i4")
AXIS = _record(size="f8", cells="i8", per_length="f8", lowest="f8", highest="f8", stride="i8")
OFFSET = _record(x="i2", y="i2", z="i2", shares="i2")
# A pair and its squared distance; or one individual twice, and its excess death rate.
HAZARD = _record(first="i4", second="i4", serial="i8", value="f8")
HAZARD_CLASS = _record(start="i8", room="i8", count="i8", bound="f8")
SPECIES = _record(
    birth="f8",
    movement="f8",
    immigration="f8",
    death_level="f8",
    death_cap="f8",
    has_excess="?",
    first_layer="i8",
    end_layer="i8",
)
# A tabulated kernel has the rows of `kernel_rows` from `first_row` to `last_row`.
EFFECT = _record(
    shape="i8",
    peak="f8",
    squared_reach="f8",
    steepness="f8",
    power="f8",
    first_row="i4",
    last_row="i4",
    address="i8",
)
LAYER = _record(kind="i8", height="f8", start="i8", address="i8")
LAYER_AXIS = _record(centre="f8", steepness="f8", count="i8")
NOW = _record(
    clock="f8",
    next_time="f8",
    scheduled="?",
    needs="i8",
    events="i8",
    living="i8",
    slots="i8",
    vacant="i8",
    serial="i8",
    last_id="i8",
    proposals_left="i8",
    crowding="i8",
    hazard_weight="i8",
    # Fixed until the index is built again:
    fewest="i8",
    limit="i8",
    boundary="i8",
    mask="i8",
    lists_pairs="?",
    thins_pairs="?",
    reach="f8",
    own_rate="f8",
    immigration_rate="f8",
    rate_per_crowding="f8",
    rate_per_share="f8",
    rate_per_weight="f8",
)


class State(NamedTuple):
    now: Records
    stream: Stream
    individuals: Records
    tallies: Integers
    """Counts, births and deaths, by species."""
    draws: Floats
    """By species, supply, draw and axis."""
    draws_left: Integers
    # The model, laid out by `biology`:
    species: Records
    effects: Records
    kernel_rows: Floats
    """Distances and values."""
    layers: Records
    layer_axes: Records
    raster_cells: Floats
    # The index, laid out by `indexing`:
    axes: Records
    buckets: Records
    ranked: NDArray[np.int32]
    """The occupied buckets, fullest first."""
    levels: NDArray[np.int32]
    """At k, how many buckets hold more than k individuals."""
    offsets: Records
    hazards: Records
    hazard_classes: Records
    class_by_distance: NDArray[np.int8]
