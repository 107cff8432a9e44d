"""The lattice equations and the PDE, solved cell by cell.

This is slower than a sum of waves, but its errors are local. So it can follow an invasion into
empty water, and a sharp edge that diffusion does not smooth.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage
from scipy.integrate import DOP853

from deterministic.predator_prey.courses import Course, bins_of, starting_means, starting_nodes
from deterministic.predator_prey.reactions import reactions, typical_rate
from deterministic.predator_prey.refinement import Effort, GaveUp
from popsemble.arrays import Floats
from popsemble.experiment import Case
from popsemble.models.predator_prey import PredatorPrey, bin_means

_LEVELS = 8
# DOP853 takes 12 evaluations for a step, and is stable up to about 6 / (the fastest decay).
_STAGES, _STABLE_DECAY = 12, 5.0


def diffusing(model: PredatorPrey, densities: Floats, spacings: Sequence[float], shore: str) -> Floats:
    """D times the second differences. `shore` is scipy.ndimage's name for what lies beyond it."""
    change = np.zeros_like(densities)
    for axis, spacing in enumerate(spacings, start=1):
        weights = np.array([1.0, -2.0, 1.0]) / spacing**2
        mode = "wrap" if model.periodic else shore
        change += ndimage.correlate1d(densities, weights, axis, mode=mode)  # type: ignore[call-overload]
    return np.asarray((change.T * model.diffusion_rates).T)


def fastest_decay(model: PredatorPrey, spacings: Sequence[float]) -> Floats:
    """The rate at which diffusion flattens each species' shortest wave."""
    return 4 * sum(spacing**-2 for spacing in spacings) * model.diffusion_rates


def lattice_by_cells(case: Case, effort: Effort) -> Iterator[tuple[Course, str]]:
    for level in range(_LEVELS):
        states = _states(case, case.model.cells, 1e-6 / 30**level, level + 1, effort)
        yield Course(np.array([bin_means(state, bins_of(case)) for state in states])), ""


def pde_by_cells(case: Case, effort: Effort) -> Iterator[tuple[Course, str]]:
    """Ever finer lattices, each pair extrapolated to cells of no width."""
    model, bins, coarser = case.model, bins_of(case), None
    for level in range(_LEVELS):
        cells = [count * 2**level * math.ceil(16 / count) for count in model.cells]
        means, nodes = [], []
        for state in _states(case, cells, 1e-5 / 8**level, 1, effort):
            means.append(bin_means(state, bins))
            nodes.append(_at_nodes(model, state, bins))
        nodes[0] = starting_nodes(model, bins)
        course = Course(np.array(means), np.array(nodes) if case.observe.profile else None)
        if coarser is not None:
            yield course.extrapolated(coarser), f"{' x '.join(map(str, cells))} cells, extrapolated"
        coarser = course


def _states(
    case: Case, cells: Sequence[int], tolerance: float, haste: int, effort: Effort
) -> Iterator[Floats]:
    """The densities at each recording time. A greater `haste` shortens the longest step."""
    model, times, points = case.model, case.run.recording_times, math.prod(cells)
    spacings = np.divide(model.habitat.size, cells).tolist()
    # The tolerance does not see the thin edge of an invasion, whose growth sets its speed.
    pace = max(fastest_decay(model, spacings).max() / _STABLE_DECAY, haste * typical_rate(model) / 2)
    effort.expect(points, _STAGES * pace * times[-1])
    start = starting_means(model, cells)
    yield start

    def change(_: float, flat: Floats) -> Floats:
        effort.spend(points)
        densities = flat.reshape(start.shape)
        return (reactions(model, densities) + diffusing(model, densities, spacings, "reflect")).ravel()

    peaks = start.reshape(2, -1).max(axis=1) + 1e-100
    solver = DOP853(
        change,
        0.0,
        start.ravel(),
        times[-1],
        max_step=1 / pace if pace else np.inf,
        rtol=max(tolerance, 1e-13),
        atol=np.repeat(0.01 * tolerance * peaks, points),
    )
    between = None
    for time in times[1:]:
        while solver.t < time:
            between = None
            if solver.step() is not None:
                raise GaveUp(f"the solution is not finite after time {solver.t:.6g}")
        between = between or solver.dense_output()
        yield np.reshape(between(time), start.shape)


def _at_nodes(model: PredatorPrey, densities: Floats, bins: Sequence[int]) -> Floats:
    """The mean of the cells that meet at each corner of the bins."""
    for axis, count in enumerate(bins, start=1):
        after = np.arange(count + 1) * (densities.shape[axis] // count)
        pair = [
            densities.take(index, axis, mode="wrap" if model.periodic else "clip")
            for index in (after - 1, after)
        ]
        densities = (pair[0] + pair[1]) / 2
    return densities
