"""The grid of cells, and the buckets that hold their individuals.

A small grid has a bucket per cell. A large or unbounded one shares buckets among distant cells, so
that memory follows the population and not the habitat. A bucket holds its first members itself,
and chains any others, so no crowd can overflow it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ibm.spatial_logistic.compiled.state import (
    ABSORBING,
    BUCKET_WORDS,
    COUNT,
    INLINE,
    NOBODY,
    PERIODIC,
    RANK,
    REFLECTING,
    UNBOUNDED,
    State,
)
from popsemble.compiling import inlined


@inlined
def cell_along(axis: Any, coordinate: float) -> int:
    return int(max(axis.lowest, min(np.floor(coordinate * axis.per_length), axis.highest)))


@inlined
def image(axis: Any, boundary: int, cell: int, coordinate: float) -> tuple[bool, int, float]:
    """Follow a cell over the edge: if it exists, which it is, and `coordinate` from there."""
    if 0 <= cell < axis.cells or boundary == UNBOUNDED:
        return True, cell, coordinate
    turns = cell // axis.cells
    cell -= turns * axis.cells
    if boundary == REFLECTING and turns & 1:
        return True, axis.cells - 1 - cell, (turns + 1) * axis.size - coordinate
    return boundary != ABSORBING, cell, coordinate - turns * axis.size


@inlined
def landing(axis: Any, boundary: int, coordinate: float) -> float:
    """Where a coordinate ends up, or NaN if it is lost over the edge."""
    if 0 <= coordinate <= axis.size or boundary == UNBOUNDED:
        return coordinate
    if boundary == PERIODIC:
        return float(coordinate % axis.size)
    if boundary == REFLECTING:
        return float(axis.size - abs(coordinate % (2 * axis.size) - axis.size))
    return np.nan


@inlined
def cell_of(state: State, x: float, y: float, z: float) -> int:
    cell, dimension = cell_along(state.axes[0], x), state.now[0].dimension
    if dimension > 1:
        cell += cell_along(state.axes[1], y) * state.axes[1].stride
    if dimension > 2:
        cell += cell_along(state.axes[2], z) * state.axes[2].stride
    return cell


@inlined
def bucket_of(state: State, cell: int) -> int:
    return as_index((cell & state.now[0].mask) * BUCKET_WORDS)


@inlined
def lives_in(state: State, individual: Any, cell: int) -> bool:
    """Whether a member of a cell's bucket is in that cell, and not in one that shares it."""
    if state.now[0].mask == -1:
        return True
    return cell_of(state, individual.x, individual.y, individual.z) == cell


@inlined
def as_index(number: Any) -> int:
    """The same number, in a form that the compiler knows is not negative."""
    return int(np.int64(np.uint32(np.int64(number))))


@inlined
def member(state: State, bucket: int, level: int) -> int:
    if level < INLINE:
        return as_index(state.buckets[bucket + as_index(level)])
    if level >= state.buckets[bucket + COUNT]:
        return NOBODY
    slot = as_index(state.buckets[bucket + INLINE - 1])
    for _ in range(INLINE - 1, level):
        slot = as_index(state.links[slot])
    return slot


@inlined
def squared_distance(individual: Any, x: float, y: float, z: float) -> float:
    return float((individual.x - x) ** 2 + (individual.y - y) ** 2 + (individual.z - z) ** 2)


@inlined
def enter(state: State, slot: int) -> None:
    now, individual = state.now[0], state.individuals[slot]
    bucket = bucket_of(state, cell_of(state, individual.x, individual.y, individual.z))
    individual.bucket = bucket
    if not now.reach:
        return
    count = as_index(state.buckets[bucket + COUNT])
    state.buckets[bucket + COUNT] = count + 1
    if count < INLINE:
        state.buckets[bucket + count] = slot
    else:
        last = state.buckets[bucket + INLINE - 1]
        state.links[slot], state.links[last] = state.links[last], slot
    if now.thins_pairs:
        front = as_index(state.levels[count])
        # An empty bucket has no rank, and changes places with itself.
        other, rank = as_index(state.ranked[front]), as_index(state.buckets[bucket + RANK])
        _put_at_rank(state, other if count else bucket, rank if count else front)
        _put_at_rank(state, bucket, front)
        state.levels[count] += 1
        now.crowding += 2 * count + 1


@inlined
def leave(state: State, slot: int) -> None:
    now, bucket = state.now[0], as_index(state.individuals[slot].bucket)
    if not now.reach:
        return
    left = as_index(state.buckets[bucket + COUNT] - 1)
    state.buckets[bucket + COUNT] = left
    level = 0
    for place in range(1, INLINE):
        level += place * (state.buckets[bucket + place] == slot)
    if left < INLINE:
        state.buckets[bucket + level] = state.buckets[bucket + left]
        state.buckets[bucket + left] = NOBODY
    else:
        _leave_a_chain(state, bucket, level, slot)
    if now.thins_pairs:
        state.levels[left] -= 1
        back = as_index(state.levels[left])
        _put_at_rank(state, as_index(state.ranked[back]), as_index(state.buckets[bucket + RANK]))
        _put_at_rank(state, bucket, back)
        now.crowding -= 2 * left + 1


@inlined
def _leave_a_chain(state: State, bucket: int, level: int, slot: int) -> None:
    before = as_index(state.buckets[bucket + INLINE - 1])
    unchained = slot
    if state.buckets[bucket + level] == slot:
        unchained = as_index(state.links[before])
        state.buckets[bucket + level] = unchained
    while state.links[before] != unchained:
        before = as_index(state.links[before])
    state.links[before] = state.links[unchained]


@inlined
def _put_at_rank(state: State, bucket: int, rank: int) -> None:
    state.ranked[rank] = bucket
    state.buckets[bucket + RANK] = rank
