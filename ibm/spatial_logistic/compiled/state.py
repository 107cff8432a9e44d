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
# Each species has these three supplies of random points, drawn ahead of need.
DISPERSAL, JUMPS, IMMIGRANTS = range(3)
# Why the event loop returned to Python. Several may hold at once.
NEEDS_DRAWS, NEEDS_INDEX, EXTINCT, OVER_LIMIT, BAD_FUNCTION = 1, 2, 4, 8, 16

# Slot 0 is nobody: it lies so far away that it competes with no one, so an empty place in a bucket
# needs no test of its own.
NOBODY, FAR_AWAY = 0, 1e150
VACANT = np.iinfo(np.uint32).max
DEAD = np.iinfo(np.int64).max
# A bucket is half a cache line: its first members, how many it has in all, and its rank.
INLINE, COUNT, RANK, BUCKET_WORDS = 6, 6, 7, 8
HAZARD_CLASSES = 32
DISTANCE_BINS = 256
# Proposals are drawn this many at a time, so that their memory can be fetched side by side.
BATCH = 32
NEARBY_ROOM = 62


def _record(**fields: Any) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


# `bucket` is the index of the bucket's first word, or VACANT.
INDIVIDUAL = _record(x="f8", y="f8", z="f8", bucket="u4", species="u4")
AXIS = _record(size="f8", cells="i8", per_length="f8", lowest="f8", highest="f8", stride="i8")
OFFSET = _record(x="i2", y="i2", z="i2", shares="i2")
# A pair and its squared distance; or an individual, NOBODY, and its excess death rate.
HAZARD = _record(first="u4", second="u4", serial="i8", value="f8")
HAZARD_CLASS = _record(start="i8", room="i8", count="i8", bound="f8")
NEARBY = _record(square="f8", cell="i8", slot="i8")
OWN_TICKET = _record(slot="f8", event="f8")
PAIR_TICKET = _record(level="f8", rank="f8", offset="f8", acceptance="f8")
# Compiled code refills a supply itself if it has the `sigma` of a Gaussian kernel.
SUPPLY = _record(start="i8", left="i8", sigma="f8")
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
    own_tickets_used="i8",
    pair_tickets_used="i8",
    crowding="i8",
    hazard_weight="i8",
    # Fixed until the index is built again:
    fewest="i8",
    limit="i8",
    boundary="i8",
    dimension="i8",
    mask="i8",
    slack="i8",
    lists_hazards="?",
    lists_pairs="?",
    thins_pairs="?",
    reach="f8",
    bins_per_square="f8",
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
    ids: Integers
    tallies: Integers
    """Counts, births and deaths, by species."""
    own_tickets: Records
    pair_tickets: Records
    hints: Integers
    """Two numbers for each ticket, while its memory is being fetched."""
    supplies: Records
    draws: Floats
    """Three coordinates for each draw of each supply."""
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
    buckets: NDArray[np.uint32]
    links: NDArray[np.uint32]
    """Chains a bucket's further members to its last inline one, and vacant slots to each other."""
    ranked: NDArray[np.uint32]
    """The occupied buckets, fullest first."""
    levels: NDArray[np.uint32]
    """At k, how many buckets hold more than k individuals."""
    offsets: Records
    bound_by_distance: Floats
    serials: Integers
    """When each slot's occupant arrived at its place, by birth or by jump; or DEAD."""
    nearby: Records
    hazards: Records
    hazard_classes: Records
    class_by_distance: NDArray[np.uint8]
