"""The mean field and the moment closures, as theories that fill the simulation's tables."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from deterministic.logistic import logistic_course, logistic_equilibrium
from deterministic.moments.closures import Closure
from deterministic.moments.equations import Rates
from deterministic.moments.equilibrium import Equilibrium, solve_equilibrium
from deterministic.moments.grids import corners
from deterministic.theory import Solution, Theory, Unsolved
from deterministic.transforms import panels
from popsemble.arrays import Floats
from popsemble.experiment import Case
from popsemble.models.spatial_logistic import SpatialLogistic
from popsemble.results.prediction import EQUILIBRIUM, TIME_COURSE, Part
from popsemble.starts import starting_abundance
from popsemble.tables import LONE_SPECIES

CURVE_POINTS = 101


class MeanField(Theory):
    parts = (EQUILIBRIUM, TIME_COURSE)

    def parts_for(self, case: Case) -> tuple[Part, ...]:
        return self.parts if case.model.starts_evenly else (EQUILIBRIUM,)

    def equilibrium(self, case: Case) -> Solution:
        rates = _uniform_rates(case)
        density = logistic_equilibrium(rates.growth, rates.competition, rates.immigration)
        sampling = _Sampling(case, rates)
        flat = np.ones_like(sampling.distances)
        return sampling.solution(Equilibrium(density, flat, 0.0, 0 * flat))

    def time_course(self, case: Case) -> Solution:
        rates, model = _uniform_rates(case), case.model
        if not model.starts_evenly:
            raise Unsolved("invalid", "the mean field needs a start that is the same everywhere")
        start = starting_abundance(model.community[0].initial, model.habitat) / model.habitat.volume
        times, scale = np.array(case.run.recording_times), case.run.scale
        density = logistic_course(
            start * scale, rates.growth, rates.competition, rates.immigration, times
        )
        totals = pd.DataFrame({"time": times, "species": LONE_SPECIES, "density": density / scale})
        return Solution({"totals": totals})


class MomentClosure(Theory):
    parts = (EQUILIBRIUM,)

    def __init__(self, closure: Closure) -> None:
        self.closure = closure

    def equilibrium(self, case: Case) -> Solution:
        rates = _uniform_rates(case)
        sampling = _Sampling(case, rates)
        return sampling.solution(solve_equilibrium(rates, self.closure, sampling.distances))


def _uniform_rates(case: Case) -> Rates:
    model: SpatialLogistic = case.model
    if model.unevenness:
        raise Unsolved(
            "invalid", f"it needs a habitat that is the same everywhere, but {model.unevenness}"
        )
    return Rates.of(model, case.run.scale)


class _Sampling:
    """The distances at which g is needed: an even curve, then quadrature nodes for each shell."""

    def __init__(self, case: Case, rates: Rates) -> None:
        self.pairs, self.scale = case.observe.pairs, case.run.scale
        spreads = rates.spreads or [1.0]
        furthest = self.pairs.max_distance if self.pairs else 6 * max(spreads)
        self.curve = np.linspace(0, furthest, CURVE_POINTS)
        self.nodes = self.volumes = np.zeros(0)
        if self.pairs:
            # Panels are as narrow as the narrowest kernel near 0, and widen as g flattens.
            graded = min(spreads) * np.append(np.arange(1, 8), 8 * 1.2 ** np.arange(160))
            cuts = np.append(graded, corners(rates.jumps))
            edges = np.union1d(self.pairs.edges, cuts[cuts < furthest * (1 - 1e-12)])
            self.nodes, self.volumes = panels(edges, 2 * furthest, 8, rates.dimension)
        self.distances = np.append(self.curve, self.nodes)

    def solution(self, found: Equilibrium) -> Solution:
        density = found.density / self.scale
        labels = {"time": math.inf, "species": LONE_SPECIES}
        curve = {"r": self.curve, "g": found.g[:CURVE_POINTS]}
        curve["g_error"] = found.g_errors[:CURVE_POINTS]
        tables = {
            "totals": pd.DataFrame({**labels, "density": [density]}),
            "pair_correlation": pd.DataFrame({**labels, "other": LONE_SPECIES, **curve}),
        }
        if self.pairs:
            edges = self.pairs.edges
            shells = {"r_min": edges[:-1], "r_max": edges[1:]}
            shells["pair_density"] = density**2 * self._shell_means(found.g[CURVE_POINTS:])
            tables["pairs"] = pd.DataFrame({**labels, "other": LONE_SPECIES, **shells})
        return Solution(tables, found.error)

    def _shell_means(self, g: Floats) -> Floats:
        shell = np.searchsorted(self.pairs.edges[1:-1], self.nodes)
        return np.bincount(shell, self.volumes * g) / np.bincount(shell, self.volumes)
