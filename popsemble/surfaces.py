"""A field laid over a habitat: its values, its averages over cells, and points drawn from it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import ndtr, ndtri

from popsemble.arrays import Floats
from popsemble.errors import InputError, under
from popsemble.fields import Bump, Field, FieldFunction, Raster, Term, terms_of
from popsemble.habitat import Habitat

# Beyond this many standard deviations a Gaussian is below the rounding of its peak.
GAUSSIAN_TAIL = 8.6


class Layer(ABC):
    """One term of a field. Points are rows of habitat coordinates."""

    bound: float
    """No value exceeds this."""
    proposal_mass: float
    """The integral of the intensity that `propose` draws from: the layer's own, or a bound."""

    def __init__(self, habitat: Habitat) -> None:
        self.habitat = habitat
        self.origin, self.size = np.array(habitat.origin), np.array(habitat.size)

    @abstractmethod
    def at(self, points: Floats) -> Floats: ...

    @abstractmethod
    def averages(self, edges: Sequence[Floats]) -> Floats:
        """The mean over each cell of a grid, indexed by x, then y, then z."""

    def propose(self, rng: np.random.Generator, count: int) -> Floats:
        return np.asarray(self.origin + self.size * rng.random((count, len(self.size))))


class LevelLayer(Layer):
    def __init__(self, level: float, habitat: Habitat) -> None:
        super().__init__(habitat)
        self.bound = level
        self.proposal_mass = level * habitat.volume

    def at(self, points: Floats) -> Floats:
        return np.full(len(points), self.bound)

    def averages(self, edges: Sequence[Floats]) -> Floats:
        return np.full([len(axis) - 1 for axis in edges], self.bound)


class BumpLayer(Layer):
    """Wrapped on a periodic habitat, and cut off at walls."""

    def __init__(self, bump: Bump, habitat: Habitat) -> None:
        super().__init__(habitat)
        habitat.check_per_axis(bump.centre, "centre")
        if isinstance(bump.sigma, tuple):
            habitat.check_per_axis(bump.sigma, "sigma")
        self.sigma: Floats = np.broadcast_to(bump.sigma, habitat.dimension).astype(float)
        self.centre = np.array(bump.centre)
        breadth = float(np.prod(math.sqrt(2 * math.pi) * self.sigma))
        self.height = (bump.mass or 0.0) / breadth if bump.height is None else bump.height
        self.mass = self.height * breadth
        self.images = np.zeros(habitat.dimension, dtype=np.int64)
        # Along each axis, the part of the normal distribution that lies in the habitat.
        self._from, self._share = np.zeros_like(self.sigma), np.ones_like(self.sigma)
        self._side = np.where(self.centre < self.origin, -1.0, 1.0)
        if habitat.boundary == "periodic":
            if np.any(self.sigma > 100 * self.size):
                raise InputError("must be at most 100 times the periodic habitat's side", "sigma")
            self.centre = self.origin + (self.centre - self.origin) % self.size
            self.images = np.ceil(GAUSSIAN_TAIL * self.sigma / self.size).astype(np.int64)
        elif habitat.boundary != "unbounded":
            walls = np.array([self.origin, self.origin + self.size])
            low, high = np.sort(ndtr(self._side * (walls - self.centre) / self.sigma), axis=0)
            self._from, self._share = low, high - low
        self.proposal_mass = self.mass * float(np.prod(self._share))
        self.bound = float(self.at(self.centre[None, :])[0])

    def _scores(self, axis: int, coordinates: Floats) -> Floats:
        """Standardised distances from each periodic image of the centre, an image per column."""
        shifts = self.size[axis] * np.arange(-self.images[axis], self.images[axis] + 1)
        return np.asarray((coordinates[:, None] - self.centre[axis] - shifts) / self.sigma[axis])

    def at(self, points: Floats) -> Floats:
        values = np.full(len(points), self.height)
        for axis, coordinates in enumerate(points.T):
            values *= np.exp(-0.5 * self._scores(axis, coordinates) ** 2).sum(axis=1)
        return values

    def averages(self, edges: Sequence[Floats]) -> Floats:
        factors = []
        for axis, cuts in enumerate(edges):
            scores = self._scores(axis, cuts)
            # Differences are taken in the lower tail, where they keep their digits.
            below, above = np.diff(ndtr(scores), axis=0), -np.diff(ndtr(-scores), axis=0)
            factors.append(np.where(scores[:-1] > 0, above, below).sum(axis=1) / np.diff(cuts))
        return np.asarray(self.mass * reduce(np.multiply.outer, factors))

    def propose(self, rng: np.random.Generator, count: int) -> Floats:
        quantiles = self._from + self._share * rng.random((count, len(self.size)))
        points = self.centre + self._side * self.sigma * ndtri(np.maximum(quantiles, 1e-300))
        if self.habitat.boundary == "periodic":
            points = self.origin + (points - self.origin) % self.size
        return np.asarray(points)


class RasterLayer(Layer):
    """Zero outside the box of an unbounded habitat."""

    def __init__(self, raster: Raster, habitat: Habitat) -> None:
        super().__init__(habitat)
        rows = raster.rows
        if habitat.dimension == 3 or (habitat.dimension == 1 and min(rows.shape) > 1):
            raise InputError(
                f"{raster.raster.name} has {rows.shape[0]} rows of {rows.shape[1]} values, which "
                f"does not fit a habitat of {habitat.dimension} dimension(s). A raster is one row "
                "or column in 1-D, or a map in 2-D",
                "raster",
            )
        self.cells = np.ascontiguousarray(rows[::-1].T if habitat.dimension == 2 else rows.ravel())
        self.bound = float(self.cells.max())
        self.proposal_mass = float(self.cells.mean()) * habitat.volume
        self._cumulative = np.cumsum(self.cells)

    def at(self, points: Floats) -> Floats:
        shares = (points - self.origin) / self.size
        shape = np.array(self.cells.shape)
        index = np.clip(np.floor(shares * shape), 0, shape - 1).astype(np.int64)
        values = self.cells[tuple(index.T)]
        if self.habitat.boundary == "unbounded":
            values = np.where(np.all((shares >= 0) & (shares < 1), axis=1), values, 0.0)
        return np.asarray(values)

    def averages(self, edges: Sequence[Floats]) -> Floats:
        values = self.cells
        for cuts, own in zip(edges, self.habitat.edges(self.cells.shape), strict=True):
            # Between neighbouring edges of either grid lies part of one cell of each.
            both = np.union1d(cuts, own)
            both = both[(both >= max(cuts[0], own[0])) & (both <= min(cuts[-1], own[-1]))]
            target, source = (np.searchsorted(e, both[:-1], "right") - 1 for e in (cuts, own))
            means = np.zeros((len(cuts) - 1, *values.shape[1:]))
            shares = np.diff(both) / np.diff(cuts)[target]
            np.add.at(means, target, (values[source].T * shares).T)
            values = means.T
        return values

    def propose(self, rng: np.random.Generator, count: int) -> Floats:
        picks = np.searchsorted(self._cumulative, self._cumulative[-1] * rng.random(count), "right")
        corners = np.column_stack(np.unravel_index(picks, self.cells.shape))
        shares = (corners + rng.random(corners.shape)) / self.cells.shape
        return np.asarray(self.origin + self.size * shares)


class FunctionLayer(Layer):
    def __init__(self, field: FieldFunction, habitat: Habitat) -> None:
        super().__init__(habitat)
        self.function = field.function
        self.bound = field.bound
        self.proposal_mass = field.bound * habitat.volume

    def at(self, points: Floats) -> Floats:
        values = self.function.over(*points.T)
        for index in np.flatnonzero(~((values >= 0) & (values <= self.bound)))[:1]:
            self._check(values[index], points[index].tolist())
        return values

    def at_point(self, point: Sequence[float]) -> float:
        value = float(self.function(*point))
        self._check(value, point)
        return value

    def _check(self, value: float, point: Sequence[float]) -> None:
        if not 0 <= value <= self.bound:
            raise InputError(
                f"the function {self.function.name} gives {value:g} at {tuple(point)}, "
                f"but must stay between 0 and its bound of {self.bound:g}"
            )

    def averages(self, edges: Sequence[Floats]) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(3)
        axes = [(c[:-1, None] + np.outer(np.diff(c), nodes + 1) / 2).ravel() for c in edges]
        points = np.column_stack([grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")])
        values = self.at(points).reshape([n for cuts in edges for n in (len(cuts) - 1, len(nodes))])
        for axis in range(len(edges)):
            values = np.tensordot(values, weights / 2, axes=(axis + 1, 0))
        return values

    def propose(self, rng: np.random.Generator, count: int) -> Floats:
        points = super().propose(rng, count)
        points[self.bound * rng.random(count) >= self.at(points)] = np.nan
        return points


class Surface:
    """The sum of a field's layers. A field that does not fit the habitat raises `InputError`."""

    def __init__(self, field: Field, habitat: Habitat) -> None:
        self.habitat = habitat
        self.layers: list[Layer] = []
        for index, term in enumerate(terms_of(field)):
            with under(str(index) if isinstance(field, tuple) else ""):
                self.layers.append(_layer(term, habitat))
        self.bound = sum(layer.bound for layer in self.layers)
        self.proposal_mass = sum(layer.proposal_mass for layer in self.layers)
        self.level = sum(layer.bound for layer in self.layers if isinstance(layer, LevelLayer))
        self.uniform = all(isinstance(layer, LevelLayer) for layer in self.layers)

    def at(self, points: Floats) -> Floats:
        return reduce(np.add, (layer.at(points) for layer in self.layers))

    def averages(self, edges: Sequence[Floats]) -> Floats:
        """The mean over each cell, indexed by x, y, z. Exact, but for a function's quadrature."""
        return reduce(np.add, (layer.averages(edges) for layer in self.layers))

    def propose(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent points, with NaN for those that thinning rejects.

        Proposed at rate `proposal_mass`, the rest form a Poisson process with this intensity.
        """
        if len(self.layers) == 1:
            return self.layers[0].propose(rng, count)
        masses = np.array([layer.proposal_mass for layer in self.layers])
        sources = rng.choice(len(masses), size=count, p=masses / masses.sum())
        points = np.empty((count, self.habitat.dimension))
        for index, layer in enumerate(self.layers):
            if (chosen := sources == index).any():
                points[chosen] = layer.propose(rng, int(chosen.sum()))
        return points

    def poisson_points(self, rng: np.random.Generator, scale: float) -> Floats:
        """A Poisson pattern whose intensity is this field times `scale`."""
        count = rng.poisson(scale * self.proposal_mass)
        if not count:
            return np.empty((0, self.habitat.dimension))
        points = self.propose(rng, count)
        return np.asarray(points[~np.isnan(points[:, 0])])


def _layer(term: Term, habitat: Habitat) -> Layer:
    if isinstance(term, Bump):
        return BumpLayer(term, habitat)
    if isinstance(term, Raster):
        return RasterLayer(term, habitat)
    if isinstance(term, FieldFunction):
        layer = FunctionLayer(term, habitat)
        if term.function.code is not None:
            # A first look, so that most faults are refused before any work.
            layer.averages(habitat.edges([8] * habitat.dimension))
        return layer
    return LevelLayer(term, habitat)
