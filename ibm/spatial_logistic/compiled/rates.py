"""Death rates in compiled code: from a place, and from a competitor."""

from __future__ import annotations

import math
from typing import Any

from ibm.compiled.callbacks import call_back
from ibm.compiled.jit import inlined
from ibm.spatial_logistic.compiled.state import (
    BAD_FUNCTION,
    BUMP,
    GAUSSIAN,
    NOBODY,
    RASTER,
    UNBOUNDED,
    State,
)

# exp() of anything lower is under the rounding of a bump's peak.
_NEGLIGIBLE_EXPONENT = -37.0


@inlined
def competition(effect: Any, squared_distance: float) -> float:
    if squared_distance >= effect.squared_reach:
        return 0.0
    if effect.shape == GAUSSIAN:
        return float(effect.peak * math.exp(effect.steepness * squared_distance))
    return float(effect.peak)


@inlined
def loser(state: State, first: int, second: int, squared_distance: float, draw: float) -> int:
    """Which of two competitors dies, if either, for a draw uniform up to a bound on both rates."""
    one, other = state.individuals[first].species, state.individuals[second].species
    on_first = competition(state.effects[one, other], squared_distance)
    on_second = on_first
    if one != other:
        on_second = competition(state.effects[other, one], squared_distance)
    if draw >= on_first + on_second:
        return NOBODY
    return first if draw < on_first else second


@inlined
def local_death_rate(state: State, individual: Any) -> float:
    species = state.species[individual.species]
    x, y, z = individual.x, individual.y, individual.z
    rate: float = species.death_level
    for index in range(species.first_layer, species.end_layer):
        layer = state.layers[index]
        if layer.kind == BUMP:
            shape = (
                _hill(state, index, 0, x) * _hill(state, index, 1, y) * _hill(state, index, 2, z)
            )
            rate += layer.height * shape
        elif layer.kind == RASTER:
            column, row = _raster_cell(state, index, 0, x), _raster_cell(state, index, 1, y)
            if column >= 0 and row >= 0:
                rows = state.layer_axes[index, 1].count
                rate += state.raster_cells[layer.start + column * rows + row]
        else:
            rate += call_back(layer.address, x, y, z)
    if math.isnan(rate):
        state.now[0].needs |= BAD_FUNCTION
    return rate


@inlined
def _hill(state: State, layer: int, axis: int, coordinate: float) -> float:
    along = state.layer_axes[layer, axis]
    if along.steepness == 0:
        return 1.0
    total = 0.0
    for turns in range(-along.count, along.count + 1):
        distance = coordinate - along.centre - turns * state.axes[axis].size
        exponent = along.steepness * distance**2
        if exponent > _NEGLIGIBLE_EXPONENT:
            total += math.exp(exponent)
    return total


@inlined
def _raster_cell(state: State, layer: int, axis: int, coordinate: float) -> int:
    count, share = state.layer_axes[layer, axis].count, coordinate / state.axes[axis].size
    if state.now[0].boundary == UNBOUNDED and not 0 <= share < 1:
        return -1
    return int(max(0, min(int(share * count), count - 1)))
