"""Kernels of a user's own shape: a table of values, or a Python function of distance."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from popsemble.arrays import Floats
from popsemble.description import LARGEST, SMALLEST, Positive
from popsemble.errors import InputError, under
from popsemble.habitat import ball_volume
from popsemble.inputs.files import AnyDataFile
from popsemble.inputs.functions import AnyFunction
from popsemble.inputs.sheets import read_columns
from popsemble.kernels.base import Kernel, scattered

MAX_TABLE_ROWS = 10_000
FUNCTION_SHELLS = 2048


class CustomKernel(Kernel):
    """A profile, divided by its integral. It is sampled by rejection, under a ceiling per shell."""

    @abstractmethod
    def profile(self, distance: Floats) -> Floats:
        """The user's own values, which are 0 from the last edge on."""

    @property
    @abstractmethod
    def edges(self) -> Floats:
        """Those of thin shells, inside each of which the profile is smooth."""

    @property
    @abstractmethod
    def ceilings(self) -> Floats:
        """A bound on the profile in each shell."""

    def integral(self, dimension: int) -> float:
        return float(ball_volume(1.0, dimension)) * dimension * self._moments[dimension - 1]

    def density(self, distance: Floats, dimension: int) -> Floats:
        return self.profile(distance) / self.integral(dimension)

    def sample(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        masses, distances = self._ceiling_masses[dimension - 1], np.zeros(0)
        while len(distances) < count:
            which, where, height = rng.random((3, count - len(distances)))
            shell = np.searchsorted(masses, which * masses[-1], side="right")
            inner, outer = self.edges[shell] ** dimension, self.edges[shell + 1] ** dimension
            drawn = (inner + where * (outer - inner)) ** (1 / dimension)
            kept = height * self.ceilings[shell] < self.profile(drawn)
            distances = np.append(distances, drawn[kept])
        return scattered(rng, distances, dimension)

    def spread(self, dimension: int) -> float:
        return math.sqrt(self._moments[dimension + 1] / self._moments[dimension - 1] / dimension)

    def largest_beyond(self, distance: Floats, dimension: int) -> Floats:
        outward = np.append(np.maximum.accumulate(self.ceilings[::-1])[::-1], 0.0)
        shell = np.searchsorted(self.edges[1:], distance, side="right")
        return np.asarray(outward[shell] / self.integral(dimension))

    def _nodes(self) -> tuple[Floats, Floats]:
        """Gauss-Legendre distances and weights, a row per shell."""
        points, weights = np.polynomial.legendre.leggauss(4)
        halves = np.diff(self.edges)[:, None] / 2
        return self.edges[:-1, None] + halves * (points + 1), halves * weights

    @cached_property
    def _moments(self) -> list[float]:
        """The integrals over r of the profile times 1, r, ... r^4."""
        distances, weights = (part.ravel() for part in self._nodes())
        masses = self.profile(distances) * weights
        return [float(masses @ distances**power) for power in range(5)]

    @cached_property
    def _ceiling_masses(self) -> Floats:
        return np.cumsum(self.ceilings * np.diff(self.edges ** np.array([[1], [2], [3]])), axis=1)


class KernelTable(CustomKernel):
    """Straight lines between the rows of a table with the columns `distance` and `value`.

    A value is a density per unit volume, in any unit. The first holds from 0, and beyond the last
    distance the kernel is 0. `table` is a path, a DataFrame or the rows themselves.
    """

    positional = ("table",)

    shape: Literal["table"] = "table"
    table: AnyDataFile

    @cached_property
    def rows(self) -> Floats:
        return read_columns(self.table, ("distance", "value"))

    @model_validator(mode="after")
    def _check(self) -> Self:
        with under("table"):
            name, (distances, values) = self.table.name, self.rows.T
            if not 2 <= len(values) <= MAX_TABLE_ROWS:
                raise InputError(f"{name} must have 2 to {MAX_TABLE_ROWS:,} rows of numbers")
            for faults, problem in (
                (values < 0, "a kernel must not be negative"),
                (distances < 0, "a distance must not be negative"),
                (np.diff(distances, prepend=-1) <= 0, "distances must increase"),
                (self.rows.max(axis=1) > LARGEST, f"numbers must be at most {LARGEST:g}"),
            ):
                for row in np.flatnonzero(faults)[:1]:
                    raise InputError(
                        f"{name}, record {row + 1} (distance {distances[row]:g}, value "
                        f"{values[row]:g}): {problem}"
                    )
            if values.max() < SMALLEST or self.reach(1) < SMALLEST:
                raise InputError(f"{name} cannot be normalised: its integral is 0")
        return self

    def profile(self, distance: Floats) -> Floats:
        return np.interp(distance, self.rows[:, 0], self.rows[:, 1]) * (distance < self._end)

    @cached_property
    def _end(self) -> float:
        return float(self.rows[: np.flatnonzero(self.rows[:, 1])[-1] + 2, 0][-1])

    @cached_property
    def edges(self) -> Floats:
        distances = self.rows[:, 0]
        return np.union1d(distances[distances < self._end], np.linspace(0, self._end, 33))

    @cached_property
    def ceilings(self) -> Floats:
        values = np.interp(self.edges, self.rows[:, 0], self.rows[:, 1])
        return np.asarray(np.maximum(values[:-1], values[1:]))

    def reach(self, dimension: int) -> float:
        return self._end

    def jumps(self) -> tuple[float, ...]:
        return (self._end,) if self.rows[-1, 1] else ()


class KernelFunction(CustomKernel):
    """A Python function of distance, with values from 0 to `bound`, and cut off at `radius`."""

    positional = ("function", "bound", "radius")

    shape: Literal["function"] = "function"
    function: AnyFunction
    bound: Positive
    radius: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.function.code is None:
            return self
        with under("function"):
            name = self.function.name
            if not self.integral(1) > 0:
                raise InputError(f"{name} cannot be normalised: it is 0 up to the radius")
            if self.spread(1) < 2 * self.radius / FUNCTION_SHELLS:
                raise InputError(
                    f"{name} is over {FUNCTION_SHELLS // 2} times narrower than its radius "
                    f"of {self.radius:g}. Lower the radius"
                )
        return self

    def profile(self, distance: Floats) -> Floats:
        inside, values = distance < self.radius, np.zeros(distance.shape)
        distance = distance[inside]
        values[inside] = found = self._checked(distance)
        shell = np.searchsorted(self.edges[1:-1], distance, side="right")
        for index in np.flatnonzero(found > self.ceilings[shell])[:1]:
            raise InputError(
                f"the function {self.function.name} has a peak at distance {distance[index]:g} "
                f"that is narrower than radius/{FUNCTION_SHELLS}, and so cannot be integrated"
            )
        return values

    def at(self, distance: float, dimension: int) -> float:
        # Engines ask for every pair, and numpy is slow on single numbers.
        if distance < self.radius and self.function.code is not None:
            value = float(self.function(distance))
            if 0 <= value <= self.ceilings[self.edges.searchsorted(distance, "right") - 1]:
                return value / self._integrals[dimension - 1]
        return super().at(distance, dimension)

    @cached_property
    def _integrals(self) -> list[float]:
        return [self.integral(dimension) for dimension in (1, 2, 3)]

    @cached_property
    def edges(self) -> Floats:
        # Shells thin out toward 0, where kernels often have a cusp.
        graded = self.radius / 100 * 0.8 ** np.arange(60)
        even = np.linspace(0, self.radius, FUNCTION_SHELLS + 1)
        return np.unique([*graded, *even, *self._steps])

    @cached_property
    def ceilings(self) -> Floats:
        seen = np.pad(self._checked(self._nodes()[0].ravel()).reshape(-1, 4).max(axis=1), 1)
        nearby = np.maximum.reduce([seen[:-2], seen[1:-1], seen[2:]])
        return np.asarray(np.minimum(1.1 * nearby + 1e-9 * seen.max(), self.bound))

    @cached_property
    def _steps(self) -> tuple[float, ...]:
        """Each jump is a change that remains when its interval is halved to nothing."""
        cuts = np.linspace(0, self.radius * (1 - 1e-15), FUNCTION_SHELLS + 1)
        values = self._checked(cuts)
        least = 1e-7 * values.max()
        low, high, at_low, at_high = cuts[:-1], cuts[1:], values[:-1], values[1:]
        for _ in range(40):
            steep = np.abs(at_high - at_low) > least
            low, high, at_low, at_high = low[steep], high[steep], at_low[steep], at_high[steep]
            middle = (low + high) / 2
            at_middle = self._checked(middle)
            left = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
            low, at_low = np.where(left, (low, at_low), (middle, at_middle))
            high, at_high = np.where(left, (middle, at_middle), (high, at_high))
        inside = (low > 0) & (high < self.radius * (1 - 1e-12))
        return (*high[inside].tolist(), *([self.radius] if values[-1] > least else []))

    def _checked(self, distance: Floats) -> Floats:
        if not len(distance):
            return distance
        values = self.function.over(distance)
        for index in np.flatnonzero(~((values >= 0) & (values <= self.bound)))[:1]:
            raise InputError(
                f"the function {self.function.name} gives {values[index]:g} at distance "
                f"{distance[index]:g}, but must stay between 0 and its bound of {self.bound:g}"
            )
        return values

    def reach(self, dimension: int) -> float:
        return self.radius

    def spread(self, dimension: int) -> float:
        # A stored experiment knows only the function's name, and its report still needs a width.
        if self.function.code is None:
            return self.radius / math.sqrt(dimension + 2)
        return super().spread(dimension)

    def jumps(self) -> tuple[float, ...]:
        return self._steps
