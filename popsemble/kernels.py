"""Radial kernels, each a probability density in the habitat's dimension."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from popsemble.arrays import Floats
from popsemble.description import Description, Positive, pick_variant
from popsemble.habitat import ball_volume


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
        """The standard deviation of a displacement along one axis."""

    def at(self, distance: float, dimension: int) -> float:
        return float(self.density(np.array(distance), dimension))

    def largest_beyond(self, distance: Floats, dimension: int) -> Floats:
        """A bound on the kernel from each distance outward. This one suits a falling kernel."""
        return self.density(distance, dimension)

    def jumps(self) -> tuple[float, ...]:
        """The distances at which the kernel is discontinuous."""
        return ()


class Gaussian(Kernel):
    """A normal distribution with standard deviation `sigma` along each axis."""

    positional = ("sigma",)

    shape: Literal["gaussian"] = "gaussian"
    sigma: Positive

    def density(self, distance: Floats, dimension: int) -> Floats:
        peak: float = (2 * math.pi * self.sigma**2) ** (-dimension / 2)
        return peak * np.exp(-0.5 * (distance / self.sigma) ** 2)

    def at(self, distance: float, dimension: int) -> float:
        # The Mesa engine asks for every pair, and numpy is slow on single numbers.
        peak: float = (2 * math.pi * self.sigma**2) ** (-dimension / 2)
        return peak * math.exp(-0.5 * (distance / self.sigma) ** 2)

    def sample(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        return self.sigma * rng.standard_normal((count, dimension))

    def reach(self, dimension: int) -> float:
        return 5 * self.sigma

    def spread(self, dimension: int) -> float:
        return self.sigma


class TopHat(Kernel):
    """Uniform at distances below `radius`, and zero from there on."""

    positional = ("radius",)

    shape: Literal["top-hat"] = "top-hat"
    radius: Positive

    def density(self, distance: Floats, dimension: int) -> Floats:
        return np.where(distance < self.radius, 1 / ball_volume(self.radius, dimension), 0.0)

    def sample(self, rng: np.random.Generator, count: int, dimension: int) -> Floats:
        distances = self.radius * rng.random((count, 1)) ** (1 / dimension)
        return distances * directions(rng, count, dimension)

    def reach(self, dimension: int) -> float:
        return self.radius

    def spread(self, dimension: int) -> float:
        return self.radius / math.sqrt(dimension + 2)

    def jumps(self) -> tuple[float, ...]:
        return (self.radius,)


def directions(rng: np.random.Generator, count: int, dimension: int) -> Floats:
    """Unit vectors that point uniformly at random."""
    vectors = rng.standard_normal((count, dimension))
    vectors /= np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    return vectors


SHAPES: dict[str, type[Kernel]] = {"gaussian": Gaussian, "top-hat": TopHat}
AnyKernel = Annotated[Kernel, BeforeValidator(lambda data: pick_variant(data, "shape", SHAPES))]
