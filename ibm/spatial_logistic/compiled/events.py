"""The event loop.

Proposals arrive as a Poisson process, at a total rate that bounds the true one and changes only
when a proposal changes the state. Each is accepted with probability true rate / proposed rate, and
rejections advance the clock too. That is exact. There are four sources:

- each slot proposes its occupant's own birth, jump or natural death;
- `thinning` or `hazards` proposes competitive deaths;
- `hazards` proposes natural deaths where mortality is far above the other rates;
- immigrants arrive.

The loop returns to Python only between events, with the individuals in a valid state. The index is
derived from them, so Python may build it again in any form without changing the process.
"""

from __future__ import annotations

import math

from ibm.compiled.jit import entry_point, inlined
from ibm.compiled.random import below, exponential, uniform
from ibm.spatial_logistic.compiled.cells import enter, landing, leave
from ibm.spatial_logistic.compiled.hazards import file_excess_death, file_pairs, listed_victim
from ibm.spatial_logistic.compiled.rates import local_death_rate
from ibm.spatial_logistic.compiled.state import (
    DEAD,
    DISPERSAL,
    EXTINCT,
    IMMIGRANTS,
    JUMPS,
    NEEDS_DRAWS,
    NEEDS_INDEX,
    NOBODY,
    OVER_LIMIT,
    State,
)
from ibm.spatial_logistic.compiled.thinning import thinned_victim

COUNTS, BIRTHS, DEATHS = range(3)


@entry_point
def run(state: State, until: float, proposals: int) -> None:
    """Go on until `until`, until the proposals are used up, or until something is needed."""
    now = state.now[0]
    for _ in range(proposals):
        own = now.slots * now.own_rate
        thinned = own + now.crowding * now.rate_per_crowding
        listed = thinned + now.hazard_weight * now.rate_per_weight
        total = listed + now.immigration_rate
        if not now.scheduled:
            now.next_time = now.clock + exponential(state.stream) / total
        # The wait is kept across a stop, so that recording does not change the trajectory.
        now.scheduled = now.next_time > until
        if now.scheduled:
            now.clock = until
            return
        now.clock = now.next_time
        draw = uniform(state.stream) * total
        arrival = victim = NOBODY
        if draw < own:
            arrival, victim = _own_event(state, draw / now.slots)
        elif draw < thinned:
            victim = thinned_victim(state)
        elif draw < listed:
            victim = listed_victim(state)
        else:
            arrival = _immigrant(state, draw - listed)
        if victim != NOBODY:
            _bury(state, victim)
        if arrival != NOBODY:
            _settle(state, arrival)
        now.proposals_left -= 1
        if now.proposals_left == 0:
            now.needs |= NEEDS_INDEX
        if now.needs:
            return


@entry_point
def index_individuals(state: State, first: int, end: int) -> None:
    for slot in range(first, end):
        _settle(state, slot)


@inlined
def _own_event(state: State, draw: float) -> tuple[int, int]:
    """The slot that arrives at a new place, and the slot that dies."""
    slot = below(state.stream, state.now[0].slots)
    individual = state.individuals[slot]
    if individual.serial == DEAD:
        return NOBODY, NOBODY
    kind = individual.species
    species = state.species[kind]
    if draw < species.birth + species.movement:
        is_birth = draw < species.birth
        supply = DISPERSAL if is_birth else JUMPS
        x, y, z = _drawn_place(state, kind, supply, individual.x, individual.y, individual.z)
        if math.isnan(x + y + z):
            return NOBODY, (NOBODY if is_birth else slot)
        if is_birth:
            return _newborn(state, kind, x, y, z), NOBODY
        leave(state, slot)
        individual.x, individual.y, individual.z = x, y, z
        state.now[0].events += 1
        return slot, NOBODY
    draw -= species.birth + species.movement
    if draw < species.death_level or (
        draw < species.death_cap and draw < local_death_rate(state, individual)
    ):
        return NOBODY, slot
    return NOBODY, NOBODY


@inlined
def _immigrant(state: State, draw: float) -> int:
    for kind in range(len(state.species)):
        draw -= state.species[kind].immigration
        if draw < 0:
            x, y, z = _drawn_place(state, kind, IMMIGRANTS, 0.0, 0.0, 0.0)
            return NOBODY if math.isnan(x + y + z) else _newborn(state, kind, x, y, z)
    return NOBODY


@inlined
def _drawn_place(
    state: State, kind: int, supply: int, x: float, y: float, z: float
) -> tuple[float, float, float]:
    now = state.now[0]
    state.draws_left[kind, supply] -= 1
    index = state.draws_left[kind, supply]
    if index == 0:
        now.needs |= NEEDS_DRAWS
    return (
        landing(state.axes[0], now.boundary, x + state.draws[kind, supply, index, 0]),
        landing(state.axes[1], now.boundary, y + state.draws[kind, supply, index, 1]),
        landing(state.axes[2], now.boundary, z + state.draws[kind, supply, index, 2]),
    )


@inlined
def _newborn(state: State, kind: int, x: float, y: float, z: float) -> int:
    now = state.now[0]
    slot: int = now.vacant
    if slot == NOBODY:
        slot = now.slots
        now.slots += 1
    else:
        now.vacant = state.individuals[slot].next
    now.living += 1
    now.last_id += 1
    now.events += 1
    state.tallies[COUNTS, kind] += 1
    state.tallies[BIRTHS, kind] += 1
    individual = state.individuals[slot]
    individual.x, individual.y, individual.z = x, y, z
    individual.species, individual.id = kind, now.last_id
    if now.living == len(state.individuals):
        now.needs |= NEEDS_INDEX
    if now.living > now.limit:
        now.needs |= OVER_LIMIT
    return slot


@inlined
def _settle(state: State, slot: int) -> None:
    now, individual = state.now[0], state.individuals[slot]
    now.serial += 1
    individual.serial = now.serial
    if now.lists_pairs:
        file_pairs(state, slot)
    if state.species[individual.species].has_excess:
        file_excess_death(state, slot)
    enter(state, slot)


@inlined
def _bury(state: State, slot: int) -> None:
    now, individual = state.now[0], state.individuals[slot]
    leave(state, slot)
    individual.serial = DEAD
    individual.next, now.vacant = now.vacant, slot
    now.living -= 1
    now.events += 1
    state.tallies[COUNTS, individual.species] -= 1
    state.tallies[DEATHS, individual.species] += 1
    if now.living < now.fewest:
        now.needs |= NEEDS_INDEX
    if now.living == 0 and now.immigration_rate == 0:
        now.needs |= EXTINCT


@entry_point
def close_gaps(state: State) -> None:
    """Move the living to the first slots, in order. The index is void afterwards."""
    now, kept = state.now[0], 0
    for slot in range(now.slots):
        if state.individuals[slot].serial != DEAD:
            state.individuals[kept] = state.individuals[slot]
            kept += 1
    now.slots, now.vacant = kept, NOBODY
