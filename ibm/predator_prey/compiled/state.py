"""The arrays that the event loop works on."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ibm.compiled.random import Stream
from ibm.predator_prey.compiled.tree import Tree, empty_tree
from popsemble.arrays import Floats, Integers
from popsemble.models.predator_prey import PredatorPrey

Records: TypeAlias = NDArray[Any]

# Two along each axis: downward, then upward.
DIRECTIONS = 4
_TABULATED_COUNTS = 8192

CELL = np.dtype(
    [
        ("counts", np.int64, 2),
        ("neighbours", np.int32, DIRECTIONS),
        # Running sums over the directions of 1 / side^2, to which a shore adds nothing.
        ("exits", np.float64, DIRECTIONS),
    ]
)
# The model's rates, converted to act on the counts in a cell.
RATES = np.dtype(
    [
        *((name, np.float64) for name in ("prey_growth", "crowding", "attack", "saturation")),
        *((name, np.float64) for name in ("efficiency", "death", "death_exponent", "cell_size")),
        ("diffusion", np.float64, 2),
    ]
)
NOW = np.dtype(
    [("clock", np.float64), ("next_time", np.float64), ("events", np.int64), ("limit", np.int64)]
)


class State(NamedTuple):
    now: Records
    rates: Records
    stream: Stream
    cells: Records
    ceilings: Tree
    """For each cell, a rate no lower than that of all its events together."""
    predator_deaths: Floats
    """Their rate in a cell at each small count, because a power is slow."""
    counts: Integers
    births: Integers
    deaths: Integers


def new_state(
    model: PredatorPrey,
    cell_size: float,
    founders: Integers,
    stream: Stream,
    tallies: tuple[Integers, Integers, Integers],
) -> State:
    rates = np.zeros(1, RATES)
    rates["prey_growth"] = model.prey_growth
    rates["crowding"] = model.prey_growth / (model.capacity * cell_size)
    rates["attack"] = model.attack / cell_size
    rates["saturation"] = model.attack * model.handling / cell_size
    rates["efficiency"] = model.efficiency
    rates["death"] = death = model.predator_death * cell_size
    rates["death_exponent"] = model.death_exponent
    rates["cell_size"] = cell_size
    rates["diffusion"] = model.diffusion_rates
    with np.errstate(over="ignore", invalid="ignore"):
        deaths = death * (np.arange(_TABULATED_COUNTS) / cell_size) ** model.death_exponent
    cells = _lattice(model)
    cells["counts"] = founders.reshape(2, -1).T
    return State(np.zeros(1, NOW), rates, stream, cells, empty_tree(len(cells)), deaths, *tallies)


def _lattice(model: PredatorPrey) -> Records:
    cells = np.zeros(model.cells, CELL)
    numbers, places = np.arange(cells.size).reshape(cells.shape), np.indices(cells.shape)
    for axis, (count, side) in enumerate(zip(model.cells, model.cell_sides, strict=True)):
        for direction, step in enumerate((-1, 1), start=2 * axis):
            inside = (places[axis] + step >= 0) & (places[axis] + step < count)
            is_open = inside | (model.periodic and count > 1)
            cells["neighbours"][..., direction] = np.roll(numbers, -step, axis)
            cells["exits"][..., direction] = is_open / side**2
    cells["exits"] = np.cumsum(cells["exits"], axis=-1)
    return cells.ravel()
