"""The grid of cells, and the buckets that hold their individuals.

A small grid has a bucket per cell. A large or unbounded one shares buckets among distant cells, so
that memory follows the population and not the habitat. Each individual therefore carries its cell.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ibm.compiled.jit import inlined
from ibm.spatial_logistic.compiled.state import ABSORBING, PERIODIC, REFLECTING, UNBOUNDED, State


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
def cell_key(state: State, x: int, y: int, z: int) -> int:
    return int(x + y * state.axes[1].stride + z * state.axes[2].stride)


@inlined
def member(state: State, bucket: Any, level: int) -> int:
    slot = bucket.head
    for _ in range(level):
        slot = state.individuals[slot].next
    return int(slot)


@inlined
def squared_distance(individual: Any, x: float, y: float, z: float) -> float:
    return float((individual.x - x) ** 2 + (individual.y - y) ** 2 + (individual.z - z) ** 2)


@inlined
def enter(state: State, slot: int) -> None:
    now, individual = state.now[0], state.individuals[slot]
    individual.cell = cell_key(
        state,
        cell_along(state.axes[0], individual.x),
        cell_along(state.axes[1], individual.y),
        cell_along(state.axes[2], individual.z),
    )
    index = individual.cell & now.mask
    bucket = state.buckets[index]
    individual.next, bucket.head = bucket.head, slot
    if now.thins_pairs:
        front = state.levels[bucket.count]
        if bucket.count:
            _put_at_rank(state, state.ranked[front], bucket.rank)
        _put_at_rank(state, index, front)
        state.levels[bucket.count] += 1
        now.crowding += 2 * bucket.count + 1
    bucket.count += 1


@inlined
def leave(state: State, slot: int) -> None:
    now, individual = state.now[0], state.individuals[slot]
    index = individual.cell & now.mask
    bucket = state.buckets[index]
    if bucket.head == slot:
        bucket.head = individual.next
    else:
        before = bucket.head
        while state.individuals[before].next != slot:
            before = state.individuals[before].next
        state.individuals[before].next = individual.next
    bucket.count -= 1
    if now.thins_pairs:
        state.levels[bucket.count] -= 1
        back = state.levels[bucket.count]
        _put_at_rank(state, state.ranked[back], bucket.rank)
        _put_at_rank(state, index, back)
        now.crowding -= 2 * bucket.count + 1


@inlined
def _put_at_rank(state: State, index: int, rank: int) -> None:
    state.ranked[rank] = index
    state.buckets[index].rank = rank
