"""Radial grids: quadratures in distance and in wavenumber, and the transform between them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from deterministic.transforms import panels, radial_wave
from popsemble.arrays import Floats

SPHERE_AREA = {1: 2.0, 2: 2 * math.pi, 3: 4 * math.pi}
# A panel of this many nodes integrates a wave of this many radians to rounding.
_PANEL_NODES, _PANEL_PHASE = 32, 40.0


@dataclass(frozen=True)
class RadialGrid:
    """Functions that vanish at `radius`. Transforms act on the last axis."""

    dimension: int
    radius: float
    distances: Floats
    volumes: Floats
    wavenumbers: Floats
    wave_weights: Floats
    waves: Floats

    def transform(self, values: Floats) -> Floats:
        return (values * self.volumes) @ self.waves.T

    def invert(self, spectrum: Floats) -> Floats:
        return (spectrum * self.wave_weights) @ self.waves

    def invert_at(self, spectrum: Floats, distances: Floats) -> Floats:
        weighted = spectrum * self.wave_weights
        parts = np.array_split(distances, 1 + len(distances) * len(self.wavenumbers) // 4_000_000)
        values = [
            weighted @ radial_wave(np.outer(self.wavenumbers, part), self.dimension)
            for part in parts
        ]
        return np.concatenate(values, axis=-1) * (distances < self.radius)


def matrix_entries(radius: float, spacing: float, jumps: Sequence[float]) -> float:
    """About how large a grid's transform would be."""
    return (radius / spacing) ** 2 * (math.pi * _PANEL_NODES / _PANEL_PHASE if jumps else 1)


def radial_grid(
    dimension: int, radius: float, spacing: float, jumps: Sequence[float]
) -> RadialGrid:
    """A Fourier-Bessel grid; or, for functions with jumps, Gauss panels with edges on them."""
    count = round(radius / spacing)
    if dimension == 2:
        zeros = special.jn_zeros(0, count + 1)
    else:
        zeros = math.pi * (np.arange(count + 1) + (0.5 if dimension == 1 else 1))
    # The radius gives way, so that grids of one spacing have exactly the same shortest wave.
    band = math.pi / spacing
    radius, zeros = zeros[-1] / band, zeros[:-1]
    norms = 2 * SPHERE_AREA[dimension] / special.jv(dimension / 2, zeros) ** 2
    wavenumbers = zeros / radius
    wave_weights = norms * wavenumbers ** (dimension - 2) / (radius**2 * (2 * math.pi) ** dimension)
    # Cut off sharply, the shortest waves would ring out to the edge, however far away it is.
    wave_weights *= np.exp(-36 * (wavenumbers / band) ** 24)
    if jumps:
        edges = np.unique([0.0, radius, *(x for x in corners(jumps) if x < radius)])
        distances, volumes = panels(edges, _PANEL_PHASE / band, _PANEL_NODES, dimension)
    else:
        distances = zeros / band
        volumes = norms * distances ** (dimension - 2) / band**2
    waves = radial_wave(np.outer(wavenumbers, distances), dimension)
    return RadialGrid(dimension, radius, distances, volumes, wavenumbers, wave_weights, waves)


def corners(jumps: Sequence[float]) -> list[float]:
    """Where a solution jumps, and where convolving two jumps leaves a kink."""
    pairs = list(itertools.combinations_with_replacement(jumps, 2))
    return [*jumps, *(a + b for a, b in pairs), *(abs(a - b) for a, b in pairs)]
