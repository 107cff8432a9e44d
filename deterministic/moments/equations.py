"""The moment equations on a radial grid.

For density N and q = g - 1, with * for convolution and E and P from the closure:

    dN/dt       = h + (b - d) N - s N^2 (1 + int w q)
    (1/2) dq/dt = b m/N - s w (1 + q) + b (m*q - q) + mu (k*q - q) - (h/N) q - s N (E + P q)

These are the equations of Nikolaev, Nikitin and Dieckmann (2024), with immigration and movement.
The second is written below as gain - loss q.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from deterministic.logistic import positive_root
from deterministic.moments.closures import Closure
from deterministic.moments.grids import RadialGrid
from deterministic.transforms import kernel_transform
from popsemble.arrays import Floats
from popsemble.kernels import Kernel
from popsemble.models.spatial_logistic import SpatialLogistic


@dataclass(frozen=True)
class Rates:
    """One species' uniform rates, counted in individuals at the run's scale."""

    dimension: int
    birth: float
    death: float
    competition: float
    immigration: float
    movement: float
    kernels: tuple[Kernel | None, Kernel | None, Kernel | None]
    """Of dispersal, competition and movement."""

    @classmethod
    def of(cls, model: SpatialLogistic, scale: float) -> Rates:
        (species,) = model.community
        (effect,) = species.competition
        return cls(
            model.habitat.dimension,
            species.birth,
            species.death.level,
            effect.strength / scale if effect else 0.0,
            species.immigration.level * scale,
            species.movement,
            (species.dispersal_kernel, effect.kernel if effect else None, species.movement_kernel),
        )

    @property
    def growth(self) -> float:
        return self.birth - self.death

    @property
    def spreads(self) -> list[float]:
        return [kernel.spread(self.dimension) for kernel in self.kernels if kernel]

    @property
    def jumps(self) -> list[float]:
        return sorted({jump for kernel in self.kernels if kernel for jump in kernel.jumps()})

    def kernels_at(self, distances: Floats) -> Floats:
        zero = np.zeros_like(distances)
        return np.array([k.density(distances, self.dimension) if k else zero for k in self.kernels])


class Equations:
    """Arrays of q may carry a leading axis, to evaluate many states at once."""

    def __init__(self, rates: Rates, closure: Closure, grid: RadialGrid) -> None:
        self.rates, self.closure, self.grid = rates, closure, grid
        self.m, self.w, self.k = rates.kernels_at(grid.distances)
        m_hat, self.w_hat, k_hat = (
            kernel_transform(kernel, grid.wavenumbers, grid.dimension)
            if kernel
            else np.zeros_like(grid.wavenumbers)
            for kernel in rates.kernels
        )
        self.spreading_hat = rates.birth * m_hat + rates.movement * k_hat

    def overlap(self, q: Floats) -> Floats:
        """W = int w q."""
        return np.asarray(q @ (self.w * self.grid.volumes))

    def balanced_density(self, q: Floats) -> float:
        """The N at which dN/dt = 0, or NaN if competition is not positive."""
        crowding = 1 + float(self.overlap(q))
        if not crowding > 0:
            return math.nan
        rates = self.rates
        return positive_root(rates.growth, rates.competition * crowding, rates.immigration)

    def change(self, density: Floats, q: Floats) -> tuple[Floats, Floats]:
        """d(ln N)/dt and dq/dt."""
        rates, overlap = self.rates, self.overlap(q)
        convolved = self.grid.invert(self._spectra(q))
        gain, loss = self._terms(density[..., None], overlap[..., None], self.m, self.w, convolved)
        crowding = rates.competition * density * (1 + overlap)
        return rates.immigration / density + rates.growth - crowding, 2 * (gain - loss * q)

    def iterate(self, q: Floats) -> Floats:
        """The paper's Neumann step (16): solve for q with the integrals held as they are."""
        convolved = self.grid.invert(self._spectra(q))
        density = self.balanced_density(q)
        gain, loss = self._terms(density, self.overlap(q), self.m, self.w, convolved)
        return gain / loss

    def extend(self, q: Floats, distances: Floats) -> Floats:
        """An equilibrium's q at any distances, by the same step. It jumps where the kernels do."""
        rates = self.rates
        convolved = self.grid.invert_at(self._spectra(q), distances)
        # At 0 the convolutions are plain integrals, where the series may converge slowly.
        factors = [rates.birth * self.m + rates.movement * self.k, self.w, self.w * q]
        convolved[:, distances == 0] = (np.array(factors) @ (q * self.grid.volumes))[:, None]
        m, w, _ = rates.kernels_at(distances)
        gain, loss = self._terms(self.balanced_density(q), self.overlap(q), m, w, convolved)
        return gain / loss

    def far_growth(self, q: Floats) -> float:
        """The fastest growth rate of a wave in q, far from the origin, at an equilibrium."""
        rates, closure, density = self.rates, self.closure, self.balanced_density(q)
        triples = closure.e_v * self.w_hat + closure.e_z * self.grid.transform(self.w * q)
        triples += closure.p_1 + closure.p_w * self.overlap(q)
        loss = rates.birth + rates.movement + rates.immigration / density
        return 2 * float(np.max(self.spreading_hat - loss - rates.competition * density * triples))

    def _spectra(self, q: Floats) -> Floats:
        """The transforms of (b m + mu k) * q, of v = w * q, and of z = (w q) * q."""
        q_hat, wq_hat = self.grid.transform(np.array([q, self.w * q]))
        return np.array([self.spreading_hat * q_hat, self.w_hat * q_hat, wq_hat * q_hat])

    def _terms(
        self, density: Floats | float, overlap: Floats, m: Floats, w: Floats, convolved: Floats
    ) -> tuple[Floats, Floats]:
        rates, c, (spread, v, z) = self.rates, self.closure, convolved
        b, s = rates.birth, rates.competition
        gain = b * m / density - s * w + spread - s * density * (c.e_v * v + c.e_z * z)
        triples = c.p_1 + c.p_w * overlap + c.p_v * v + c.p_z * z
        return gain, b + rates.movement + rates.immigration / density + s * (w + density * triples)
