"""Iterating the map: migrate, reproduce, count."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deterministic.stations import system as methods
from deterministic.stations.jit import cached, compiled
from deterministic.stations.migration import between_two, blindly, with_one_survival
from deterministic.stations.routes import over_routes
from deterministic.stations.system import System, system_of
from popsemble.arrays import Floats
from popsemble.models.stations import Stations

# Compiled code is deaf to Ctrl-C, so it is given about this many stations' worth at a time.
_WORK_PER_CALL = 1_000_000
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


class Stretch(NamedTuple):
    """Successive generations, a row each."""

    abundances: Floats
    flows: Floats
    """A column per open route, if flows were asked for."""
    growth: Floats
    """The log of the factor by which the generation magnified a small displacement."""


class Orbit:
    """The map's state, with a small displacement that it carries along."""

    def __init__(self, model: Stations, method: int | None = None) -> None:
        self.model, self.system = model, system_of(model, method)
        self.state = model.per_station("initial")
        self._displacement = self._uneven()

    def nudge(self, share: float) -> None:
        """Change each abundance by a different small share, and start a new displacement."""
        self.state *= 1 + share * self._uneven()
        self._displacement = self._uneven()

    def stretches(self, generations: int, *, flows: bool = False) -> Iterator[Stretch]:
        size = self.model.size
        side = size if flows else 0
        most = max(1, _WORK_PER_CALL // max(self.model.work_per_generation, side**2))
        for done in range(0, generations, most):
            count = min(most, generations - done)
            states, growth = np.empty((count, size)), np.empty(count)
            moved = np.zeros((count, side, side))
            _iterate(
                self.system,
                _routes_of(self.system),
                self.state,
                self._displacement,
                states,
                moved,
                growth,
            )
            by_route = moved[:, *self.model.routes] if flows else np.empty((count, 0))
            yield Stretch(states, by_route, growth)

    def run(self, generations: int, *, flows: bool = False) -> Stretch:
        parts = zip(*self.stretches(generations, flows=flows), strict=True)
        return Stretch(*map(np.concatenate, parts))

    def _uneven(self) -> Floats:
        direction = np.cos(_GOLDEN_ANGLE * np.arange(self.model.size) + 1)
        return np.asarray(direction / np.linalg.norm(direction))


def next_generation(model: Stations, states: Floats) -> Floats:
    """The map's image of each row."""
    images, system = np.array(states, dtype=float, order="C"), system_of(model)
    most = max(1, _WORK_PER_CALL // model.work_per_generation)
    for done in range(0, len(images), most):
        _map_each(system, _routes_of(system), images[done : done + most])
    return images


def _routes_of(system: System) -> Floats | None:
    """Given None, numba skips the solver for a matrix, which takes longest to compile."""
    return system.routes if system.method == methods.ROUTES else None


@compiled
def _generation(
    system: System, routes: Floats | None, x: Floats, dx: Floats, flows: Floats
) -> None:
    if system.method == methods.TWO_STATIONS:
        between_two(system, x, dx, flows)
    elif system.method == methods.ONE_SURVIVAL:
        with_one_survival(system, x, dx, flows)
    elif system.method in (methods.THRESHOLD, methods.RANDOM):
        blindly(system, x, dx, flows)
    if routes is not None:
        over_routes(system, x, dx, flows)
    for i in range(len(x)):
        fertility, crowding = system.fertility[i], system.competition[i] * x[i]
        # A station that is exactly full must not be recolonised by a rounding error.
        if x[i] > 0 and fertility - crowding > 1e-14 * fertility:
            x[i], dx[i] = x[i] * (fertility - crowding), dx[i] * (fertility - 2 * crowding)
        else:
            x[i] = dx[i] = 0.0


@cached
def _iterate(
    system: System,
    routes: Floats | None,
    x: Floats,
    dx: Floats,
    states: Floats,
    flows: Floats,
    growth: Floats,
) -> None:
    for time in range(len(states)):
        _generation(system, routes, x, dx, flows[time])
        squares = 0.0
        for i in range(len(x)):
            states[time, i] = x[i]
            squares += dx[i] * dx[i]
        growth[time] = np.log(squares) / 2
        for i in range(len(x)):
            # A displacement that was wiped out is replaced, since later ones may yet grow.
            dx[i] = dx[i] / np.sqrt(squares) if squares else np.cos(i + 1.0)


@cached
def _map_each(system: System, routes: Floats | None, states: Floats) -> None:
    dx, flows = np.zeros(states.shape[1]), np.zeros((0, 0))
    for row in range(len(states)):
        _generation(system, routes, states[row], dx, flows)
