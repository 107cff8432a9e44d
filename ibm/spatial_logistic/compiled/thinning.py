"""Competitive deaths by thinning, for individuals with many neighbours.

Number the members of each bucket 0, 1, 2, ... and call that their level. A pair is proposed by its
member of higher level, or half by each if they are level. So an individual at level k need only
look at levels up to k of the cells around it, and proposes at a rate in proportion to 2k + 1.
These weights sum to `crowding`, the sum of the buckets' squared counts: one crowded cell does not
slow the others.

The cell to look in is drawn in proportion to a bound W on the competition between there and the
proposer's half of its own cell. Each pair is then proposed at rate 2W, for each image, and either
member dies with probability (its rate) / 2W. So each dies at just its rate.
"""

from __future__ import annotations

from typing import Any

from ibm.compiled.jit import inlined
from ibm.compiled.random import below, uniform
from ibm.spatial_logistic.compiled.cells import (
    cell_along,
    cell_key,
    image,
    member,
    squared_distance,
)
from ibm.spatial_logistic.compiled.rates import loser
from ibm.spatial_logistic.compiled.state import NOBODY, State


@inlined
def thinned_victim(state: State) -> int:
    now = state.now[0]
    level = _draw_level(state)
    home = state.buckets[state.ranked[below(state.stream, state.levels[level])]]
    first = member(state, home, level)
    proposer = state.individuals[first]
    offset = state.offsets[below(state.stream, len(state.offsets))]
    has_x, cell_x, x = _look(state.axes[0], now.boundary, proposer.x, offset.x)
    has_y, cell_y, y = _look(state.axes[1], now.boundary, proposer.y, offset.y)
    has_z, cell_z, z = _look(state.axes[2], now.boundary, proposer.z, offset.z)
    cell = cell_key(state, cell_x, cell_y, cell_z)
    bucket = state.buckets[cell & now.mask]
    other_level = below(state.stream, 2 * level + 1) >> 1
    if other_level >= bucket.count or not (has_x & has_y & has_z):
        return NOBODY
    second = member(state, bucket, other_level)
    other = state.individuals[second]
    if second == first or other.cell != cell:
        return NOBODY
    draw = uniform(state.stream) * 2 * offset.shares * now.rate_per_share
    return loser(state, first, second, squared_distance(other, x, y, z), draw)


@inlined
def _draw_level(state: State) -> int:
    ticket, level = below(state.stream, state.now[0].crowding), 0
    while ticket >= (2 * level + 1) * state.levels[level]:
        ticket -= (2 * level + 1) * state.levels[level]
        level += 1
    return level


@inlined
def _look(axis: Any, boundary: int, coordinate: float, offset: int) -> tuple[bool, int, float]:
    """Offsets are listed for the upper half of a cell, and mirrored for the lower."""
    cell = cell_along(axis, coordinate)
    direction = 2 * (coordinate * axis.per_length - cell >= 0.5) - 1
    return image(axis, boundary, cell + direction * offset, coordinate)
