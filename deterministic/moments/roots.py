"""Finding the equilibrium on one grid, and telling it from false roots.

A small residual proves nothing: the equations also have roots with negative densities, and
unstable ones. Fast iteration is tried first. Unless its root passes the checks, the equations'
own dynamics decide, and they also show when a closure dies out or blows up.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg

from deterministic.moments.equations import Equations
from deterministic.theory import Unsolved
from popsemble.arrays import Floats

_RESIDUAL = 1e-12
_ITERATIONS, _MEMORY, _STEPS = 400, 30, 400
_LOWEST_G = -1e-6
_EXTINCT_SHARE = 1e-7
_HOPELESS_Q = -1e4
# Dense Jacobians cost the cube of the number of nodes.
_MOST_NODES_FOR_EIGENVALUES, _MOST_NODES_FOR_DYNAMICS = 500, 2000


def find_root(equations: Equations, guess: Floats | None = None) -> Floats:
    """q at the stable equilibrium. A `guess` is a checked equilibrium from another grid."""
    start = np.zeros_like(equations.grid.distances) if guess is None else guess
    with np.errstate(all="ignore"):
        q = _anderson(equations, start)
        if q is None or _fault(equations, q, thorough=guess is None):
            q = _Dynamics(equations).follow(start)
            if fault := _fault(equations, q, thorough=True):
                raise fault
    return q


def _fault(equations: Equations, q: Floats, thorough: bool) -> Unsolved | None:
    if not equations.balanced_density(q) > 0:
        return Unsolved("invalid", "a false root: its density is not positive")
    if 1 + q.min() < _LOWEST_G:
        return Unsolved("invalid", f"a false root: g(r) falls to {1 + q.min():.3g}, below 0")
    growth = equations.far_growth(q)
    if thorough and len(q) <= _MOST_NODES_FOR_EIGENVALUES:
        dynamics = _Dynamics(equations)
        eigenvalues = linalg.eigvals(dynamics.jacobian(dynamics.state_of(q)), check_finite=False)
        growth = max(growth, float(eigenvalues.real.max()))
    if growth > 0:
        return Unsolved("no-solution", f"its root is unstable: disturbances grow at {growth:.3g}")
    return None


def _anderson(equations: Equations, q: Floats) -> Floats | None:
    images: list[Floats] = []
    residuals: list[Floats] = []
    for _ in range(_ITERATIONS):
        image = equations.iterate(q)
        if not np.isfinite(image).all():
            return None
        if np.abs(image - q).max() < _RESIDUAL * (1 + np.abs(q).max()):
            return image
        images, residuals = [*images[-_MEMORY:], image], [*residuals[-_MEMORY:], image - q]
        q = image
        if len(images) > 1:
            steps = np.diff(residuals, axis=0)
            lengths = np.linalg.norm(steps, axis=1) + 1e-300
            mix = np.linalg.lstsq(steps.T / lengths, residuals[-1], rcond=1e-10)[0] / lengths
            q = image - mix @ np.diff(images, axis=0)
    return None


class _Dynamics:
    """The state is ln n and n q, for n = N over the mean field's N. Both stay tame as N falls."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.unit = equations.balanced_density(np.zeros_like(equations.grid.distances))

    def state_of(self, q: Floats) -> Floats:
        density = self.equations.balanced_density(q)
        share = density / self.unit if density > 0 else 1.0
        return np.concatenate([[math.log(share)], share * q])

    def change(self, state: Floats) -> Floats:
        share = np.exp(state[..., :1])
        growth, q_change = self.equations.change(self.unit * share[..., 0], state[..., 1:] / share)
        growth = growth[..., None]
        return np.concatenate([growth, share * q_change + growth * state[..., 1:]], axis=-1)

    def jacobian(self, state: Floats) -> Floats:
        steps = 1e-7 * np.append(1.0, np.full(len(state) - 1, self._magnitude(state)))
        return np.asarray((self.change(state + np.diag(steps)) - self.change(state)).T / steps)

    def follow(self, q: Floats) -> Floats:
        """Linearly implicit Euler steps, which lengthen until they are Newton's."""
        if len(q) > _MOST_NODES_FOR_DYNAMICS:
            raise Unsolved("failed", "iteration failed, on a grid too large for the fallback")
        rates, state = self.equations.rates, self.state_of(q)
        pace = rates.birth + rates.death + rates.movement + rates.competition * self.unit
        step = 0.1 / pace
        for _ in range(_STEPS):
            change, jacobian = self.change(state), self.jacobian(state)
            while (move := self._move(state, change, jacobian, step)) is None:
                step /= 4
                if step * pace < 1e-14:
                    raise Unsolved("no-solution", "the closure's pair density blows up")
            state = state + move
            if state[0] < math.log(_EXTINCT_SHARE) and change[0] < -1e-9 * pace:
                raise Unsolved("extinct", "under this closure the density falls to 0")
            if state[1:].min() < _HOPELESS_Q:
                raise Unsolved("invalid", "under this closure g(r) runs away below 0")
            if state[0] > 25 or np.abs(state[1:]).max() > 1e12:
                raise Unsolved("no-solution", "under this closure the moments grow without bound")
            if step * pace > 1e6 and self._size(move, state) < 1e-10:
                return np.asarray(state[1:] / math.exp(state[0]))
            step = min(3 * step, 1e12 / pace)
        raise Unsolved("failed", f"the closure had not settled after {_STEPS} implicit steps")

    def _move(self, state: Floats, change: Floats, jacobian: Floats, step: float) -> Floats | None:
        """The move over one step, or None if the linearisation cannot be trusted that far."""
        if not np.isfinite(jacobian).all():
            return None
        factors = linalg.lu_factor(np.eye(len(state)) / step - jacobian, check_finite=False)
        move = linalg.lu_solve(factors, change, check_finite=False)
        defect = self.change(state + move) - move / step
        correction = linalg.lu_solve(factors, defect, check_finite=False)
        size = self._size(move, state)
        # A negative determinant means the step has outrun a growing mode, and would reverse it.
        flips = np.sum(np.diag(factors[0]) < 0) + np.sum(factors[1] != np.arange(len(state)))
        trusted = size < 0.7 and self._size(correction, state) < 0.2 * size + 1e-11
        return np.asarray(move) if trusted and flips % 2 == 0 else None

    def _magnitude(self, state: Floats) -> float:
        return max(math.exp(state[0]), float(np.abs(state[1:]).max()))

    def _size(self, move: Floats, state: Floats) -> float:
        return float(np.maximum(abs(move[0]), np.abs(move[1:]).max() / self._magnitude(state)))
