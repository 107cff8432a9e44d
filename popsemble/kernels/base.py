"""What engines and solvers ask of every kernel."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from popsemble.arrays import Floats
from popsemble.description import Description


class Kernel(Description):
    @abstractmethod
    def density(self, distance: Floats, dimension: int) -> Floats:
        """The kernel's value at each distance."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        """Exact, uncut displacements, a row each."""

    @abstractmethod
    def reach(self, dimension: int) -> float:
        """Where simulations cut competition. Under 2e-5 of the mass lies further out."""

    @abstractmethod
    def spread(self, dimension: int) -> float:
        """The standard deviation along one axis, or a like width where that may be infinite."""

    def at(self, distance: float, dimension: int) -> float:
        return float(self.density(np.array([distance]), dimension)[0])

    def largest_beyond(self, distance: Floats, dimension: int) -> Floats:
        """A bound on the kernel from each distance outward. This one suits a falling kernel."""
        return self.density(distance, dimension)

    def jumps(self) -> tuple[float, ...]:
        """The distances at which the kernel is discontinuous."""
        return ()


def scattered(rng: np.random.Generator, distances: Floats, dimension: int) -> Floats:
    """Displacements of these lengths, in uniformly random directions."""
    vectors = rng.standard_normal((len(distances), dimension))
    vectors *= (distances / np.sqrt(np.einsum("ij,ij->i", vectors, vectors)))[:, None]
    return vectors
