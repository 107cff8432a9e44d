"""A closure's equilibrium in unbounded space: the grid is widened, then refined, to convergence."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from deterministic.logistic import logistic_equilibrium
from deterministic.moments.closures import Closure
from deterministic.moments.equations import Equations, Rates
from deterministic.moments.grids import matrix_entries, radial_grid
from deterministic.moments.roots import find_root
from deterministic.theory import Unsolved
from popsemble.arrays import Floats

# Relative changes at which refinement stops. A kernel's jump slows convergence to third order.
SMOOTH_TOLERANCE, JUMP_TOLERANCE = 1e-8, 8e-7
WORST_ERROR = 1e-3
MAX_MATRIX_ENTRIES = 40_000_000


@dataclass(frozen=True)
class Equilibrium:
    density: float
    g: Floats
    error: float
    """The relative error of the density and of g(0), estimated from changes of grid."""
    g_errors: Floats


@dataclass(frozen=True)
class _Root:
    equations: Equations
    q: Floats
    radius: float
    spacing: float

    def values(self, distances: Floats) -> Floats:
        """N, g(0), then g at the distances."""
        g = 1 + self.equations.extend(self.q, np.append(0.0, distances))
        return np.append(self.equations.balanced_density(self.q), g)


def solve_equilibrium(rates: Rates, closure: Closure, distances: Floats) -> Equilibrium:
    """The density, and g at `distances`. Raises `Unsolved` where there is no true equilibrium."""
    density = logistic_equilibrium(rates.growth, rates.competition, rates.immigration)
    if not rates.spreads:
        return Equilibrium(density, np.ones_like(distances), 0.0, np.zeros_like(distances))
    slow_tail = closure.lacks_beta and rates.immigration == 0 and rates.death > 0
    if slow_tail and rates.dimension < 3:
        # Integrating the pair equation gives d/N = s N B int q (2 + v), which B = 0 cannot meet.
        raise Unsolved(
            "no-solution", "with beta = 0 and death above 0, there is none in 1 or 2 dimensions"
        )
    solver = _Refinement(rates, closure, distances)
    root, widening, widening_error = solver.widen(solver.first_root(), slow_tail)
    values, refining_error = solver.refine(root)
    values, errors = values + widening, widening_error + refining_error
    error = _relative(errors, values)
    if not error < WORST_ERROR:
        raise Unsolved("failed", f"the largest grid leaves a relative error of {error:.2g}")
    return Equilibrium(float(values[0]), np.maximum(values[2:], 0), error, errors[2:])


class _Refinement:
    def __init__(self, rates: Rates, closure: Closure, distances: Floats) -> None:
        self.rates, self.closure, self.distances = rates, closure, distances
        self.tolerance = JUMP_TOLERANCE if rates.jumps else SMOOTH_TOLERANCE

    def first_root(self) -> _Root:
        radius = 12 * max(self.rates.spreads)
        spacing = min(self.rates.spreads) / 3
        if not self._fits(2 * radius, spacing):
            ratio = max(self.rates.spreads) / min(self.rates.spreads)
            raise Unsolved("failed", f"kernel widths differ {ratio:.0f}-fold, too much to resolve")
        try:
            return self._root(radius, spacing, None)
        except Unsolved:
            # Bad news is believed only from a better grid.
            if matrix_entries(1.5 * radius, spacing / 1.5, self.rates.jumps) > 500**2:
                raise
            return self._root(1.5 * radius, spacing / 1.5, None)

    def widen(self, root: _Root, slow_tail: bool) -> tuple[_Root, Floats, Floats]:
        """A root on a wide enough grid, what an infinite one would add, and the error of that."""
        tableau = [root.values(self.distances)]
        narrower, base, error = root, tableau[0], np.full_like(tableau[0], math.inf)
        while self._fits(2 * root.radius, root.spacing):
            narrower, base = root, tableau[0]
            root = self._root(2 * root.radius, root.spacing, root)
            row = [root.values(self.distances)]
            # A tail that falls as 1/r leaves errors in powers of 1/radius: extrapolate them away.
            for power, earlier in enumerate(tableau[:4] if slow_tail else (), 1):
                row.append(row[-1] + (row[-1] - earlier) / (2**power - 1))
            error, tableau = np.abs(row[-1] - tableau[-1]), row
            if _relative(error, row[-1]) < self.tolerance * (10 if slow_tail else 1):
                break
        return narrower, tableau[-1] - base, error

    def refine(self, root: _Root) -> tuple[Floats, Floats]:
        values = root.values(self.distances)
        change = np.full_like(values, math.inf)
        while _relative(np.abs(change), values) > self.tolerance and self._fits(
            root.radius, root.spacing / 2
        ):
            root = self._root(root.radius, root.spacing / 2, root)
            finer = root.values(self.distances)
            values, change = finer, finer - values
        if self.rates.jumps and np.isfinite(change).all():
            values = values + change / (2**3 - 1)
        return values, np.abs(change)

    def _fits(self, radius: float, spacing: float) -> bool:
        return matrix_entries(radius, spacing, self.rates.jumps) <= MAX_MATRIX_ENTRIES

    def _root(self, radius: float, spacing: float, earlier: _Root | None) -> _Root:
        grid = radial_grid(self.rates.dimension, radius, spacing, self.rates.jumps)
        equations = Equations(self.rates, self.closure, grid)
        guess = earlier.equations.extend(earlier.q, grid.distances) if earlier else None
        return _Root(equations, find_root(equations, guess), radius, spacing)


def _relative(errors: Floats, values: Floats) -> float:
    return float(max(errors[0] / abs(values[0]), errors[1] / max(abs(values[1]), 1e-2)))
