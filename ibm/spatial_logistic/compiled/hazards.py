"""A list of hazards: competing pairs where they are few, and places of very high mortality.

A hazard is filed when it arises, in the class whose bound is the next power of two above its rate.
Each is proposed at its class's bound and accepted with probability rate / bound, so it strikes at
just its rate. The bounds are summed as integers, and so never drift.

A death or a jump does not search the list. A hazard is stale if one of its slots has a later
serial number than it has. A stale one is dropped when it is proposed, or when its class is full.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ibm.compiled.jit import inlined
from ibm.compiled.random import below, uniform
from ibm.spatial_logistic.compiled.cells import cell_along, cell_key, image, squared_distance
from ibm.spatial_logistic.compiled.rates import local_death_rate, loser
from ibm.spatial_logistic.compiled.state import (
    DISTANCE_BINS,
    HAZARD_CLASSES,
    NEEDS_INDEX,
    NOBODY,
    UNBOUNDED,
    State,
)


@inlined
def listed_victim(state: State) -> int:
    index = _draw_class(state)
    group = state.hazard_classes[index]
    place = group.start + below(state.stream, group.count)
    hazard = state.hazards[place]
    if _is_stale(state, hazard):
        _drop(state, index, place)
        return NOBODY
    draw = uniform(state.stream) * group.bound
    if hazard.first == hazard.second:
        return int(hazard.first) if draw < hazard.value else NOBODY
    return loser(state, hazard.first, hazard.second, hazard.value, draw)


@inlined
def file_excess_death(state: State, slot: int) -> None:
    """File the part of a local death rate that the individual's own proposals do not cover."""
    individual = state.individuals[slot]
    excess = local_death_rate(state, individual) - state.species[individual.species].death_cap
    if excess > 0:
        index = 0
        while index + 1 < HAZARD_CLASSES and excess <= state.hazard_classes[index + 1].bound:
            index += 1
        _file(state, index, slot, slot, excess)


@inlined
def file_pairs(state: State, slot: int) -> None:
    """File a pair with everyone within reach of an individual that is about to enter the grid."""
    now, individual, axes = state.now[0], state.individuals[slot], state.axes
    for layer in _cells_within_reach(axes[2], now, individual.z):
        has_z, cell_z, z = image(axes[2], now.boundary, layer, individual.z)
        for row in _cells_within_reach(axes[1], now, individual.y):
            has_y, cell_y, y = image(axes[1], now.boundary, row, individual.y)
            for column in _cells_within_reach(axes[0], now, individual.x):
                has_x, cell_x, x = image(axes[0], now.boundary, column, individual.x)
                if has_x & has_y & has_z:
                    _file_cell(state, slot, cell_key(state, cell_x, cell_y, cell_z), x, y, z)


@inlined
def _cells_within_reach(axis: Any, now: Any, coordinate: float) -> range:
    low, high = coordinate - now.reach, coordinate + now.reach
    if now.boundary == UNBOUNDED:
        return range(cell_along(axis, low), cell_along(axis, high) + 1)
    return range(int(np.floor(low * axis.per_length)), int(np.floor(high * axis.per_length)) + 1)


@inlined
def _file_cell(state: State, slot: int, cell: int, x: float, y: float, z: float) -> None:
    now = state.now[0]
    neighbour = state.buckets[cell & now.mask].head
    while neighbour != NOBODY:
        other = state.individuals[neighbour]
        square = squared_distance(other, x, y, z)
        if square < now.reach**2 and other.cell == cell:
            index = state.class_by_distance[int(square * (DISTANCE_BINS / now.reach**2))]
            _file(state, index, slot, neighbour, square)
        neighbour = other.next


@inlined
def _file(state: State, index: int, first: int, second: int, value: float) -> None:
    now, group = state.now[0], state.hazard_classes[index]
    if group.count == group.room and not now.needs & NEEDS_INDEX:
        _purge(state, index)
    # A hazard with no room is still counted, so that the next index is built large enough.
    if group.count < group.room:
        hazard = state.hazards[group.start + group.count]
        hazard.first, hazard.second, hazard.serial, hazard.value = first, second, now.serial, value
    group.count += 1
    now.hazard_weight += _weight(index)


@inlined
def _purge(state: State, index: int) -> None:
    group = state.hazard_classes[index]
    for place in range(group.start + group.count - 1, group.start - 1, -1):
        if _is_stale(state, state.hazards[place]):
            _drop(state, index, place)
    if 4 * group.count >= 3 * group.room:
        state.now[0].needs |= NEEDS_INDEX


@inlined
def _drop(state: State, index: int, place: int) -> None:
    group = state.hazard_classes[index]
    group.count -= 1
    state.hazards[place] = state.hazards[group.start + group.count]
    state.now[0].hazard_weight -= _weight(index)


@inlined
def _is_stale(state: State, hazard: Any) -> bool:
    first, second = state.individuals[hazard.first], state.individuals[hazard.second]
    return bool(max(first.serial, second.serial) > hazard.serial)


@inlined
def _weight(index: int) -> int:
    return 1 << (HAZARD_CLASSES - 1 - index)


@inlined
def _draw_class(state: State) -> int:
    total = state.now[0].hazard_weight
    ticket, index = min(below(state.stream, total), total - 1), 0
    while ticket >= state.hazard_classes[index].count * _weight(index):
        ticket -= state.hazard_classes[index].count * _weight(index)
        index += 1
    return index
