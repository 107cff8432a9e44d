"""How a size or a trait is distributed over populations. No value is negative."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PlainValidator, model_validator
from scipy import special

from popsemble.arrays import Floats
from popsemble.description import (
    Description,
    ListOf,
    NonNegative,
    Positive,
    as_non_negative,
    pick_variant,
)
from popsemble.errors import InputError

MAX_PARTS = 20
# Below this share of the values, a width is lost in rounding.
_NARROWEST = 1e-8


class Distribution(Description):
    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...

    @property
    @abstractmethod
    def average(self) -> float: ...

    @abstractmethod
    def span(self, reach: float) -> tuple[float, float]:
        """The least and greatest value, without the tails past `reach` standard deviations."""

    def pieces(self) -> list[tuple[float, Distribution]]:
        """The fixed values and smooth densities that this is made of, each with its share."""
        return [(1.0, self)]


class Fixed(Distribution):
    shape: Literal["fixed"] = "fixed"
    value: NonNegative

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return np.full(count, self.value)

    @property
    def average(self) -> float:
        return self.value

    def span(self, reach: float) -> tuple[float, float]:
        return self.value, self.value


class Smooth(Distribution):
    """A distribution whose density is smooth over its span."""

    logarithmic: ClassVar[bool] = False
    """Whether its features are evenly spaced in the logarithm of the value."""

    @abstractmethod
    def density(self, values: Floats) -> Floats: ...

    @abstractmethod
    def share_below(self, values: Floats) -> Floats: ...

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        low, high = self.span(1)
        if high - low < _NARROWEST * high:
            raise InputError(
                f"is narrower than {_NARROWEST:g} of its values; give the number {high:g} instead"
            )
        return self


class Normal(Smooth):
    """Cut at 0 and renormalised. `mean` and `sd` are those before the cut."""

    shape: Literal["normal"] = "normal"
    mean: NonNegative
    sd: Positive

    @property
    def _kept(self) -> float:
        return float(special.ndtr(self.mean / self.sd))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        above = (1 - rng.random(count)) * self._kept
        return np.asarray(np.maximum(self.mean - self.sd * special.ndtri(above), 0))

    @property
    def average(self) -> float:
        return self.mean + self.sd**2 * float(self.density(np.zeros(1))[0])

    def span(self, reach: float) -> tuple[float, float]:
        return max(self.mean - reach * self.sd, 0.0), self.mean + reach * self.sd

    def density(self, values: Floats) -> Floats:
        return _bell((values - self.mean) / self.sd) * (values >= 0) / (self.sd * self._kept)

    def share_below(self, values: Floats) -> Floats:
        above = special.ndtr((self.mean - values) / self.sd) / self._kept
        return np.asarray(np.maximum(1 - above, 0))


class Lognormal(Smooth):
    """`mean` and `sd` are those of the value itself, not of its logarithm."""

    logarithmic = True

    shape: Literal["lognormal"] = "lognormal"
    mean: Positive
    sd: Positive

    @property
    def _log_sd(self) -> float:
        return math.sqrt(math.log1p((self.sd / self.mean) ** 2))

    @property
    def _log_mean(self) -> float:
        return math.log(self.mean) - self._log_sd**2 / 2

    def _score(self, values: Floats) -> Floats:
        return np.asarray((np.log(np.maximum(values, 1e-300)) - self._log_mean) / self._log_sd)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.lognormal(self._log_mean, self._log_sd, count)

    @property
    def average(self) -> float:
        return self.mean

    def span(self, reach: float) -> tuple[float, float]:
        width = reach * self._log_sd
        return math.exp(self._log_mean - width), math.exp(self._log_mean + width)

    def density(self, values: Floats) -> Floats:
        return _bell(self._score(values)) / (np.maximum(values, 1e-290) * self._log_sd)

    def share_below(self, values: Floats) -> Floats:
        return np.asarray(special.ndtr(self._score(values)))


class Uniform(Smooth):
    shape: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(self.low, self.high, count)

    @property
    def average(self) -> float:
        return (self.low + self.high) / 2

    def span(self, reach: float) -> tuple[float, float]:
        if self.high <= self.low:
            raise InputError(f"must be above low = {self.low:g}, got {self.high:g}", "high")
        return self.low, self.high

    def density(self, values: Floats) -> Floats:
        return ((values >= self.low) & (values <= self.high)) / (self.high - self.low)

    def share_below(self, values: Floats) -> Floats:
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)


def number_or_distribution(data: Any) -> float | Distribution:
    if isinstance(data, Mapping | Distribution):
        return pick_variant(data, "shape", _SHAPES)
    return as_non_negative(data)


AnyDistribution = Annotated[float | Distribution, PlainValidator(number_or_distribution)]


def as_distribution(given: float | Distribution) -> Distribution:
    return given if isinstance(given, Distribution) else Fixed(value=given)


class Mixture(Distribution):
    """Each population comes from one of `parts`, in proportion to `weights` (by default, equal)."""

    shape: Literal["mixture"] = "mixture"
    parts: ListOf[AnyDistribution]
    weights: ListOf[Positive] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.weights and len(self.weights) != len(self.parts):
            raise InputError(
                f"must have one number for each of the {len(self.parts)} parts, "
                f"got {len(self.weights)}",
                "weights",
            )
        if (count := len(self.pieces())) > MAX_PARTS:
            raise InputError(f"must be at most {MAX_PARTS} in all, got {count}", "parts")
        return self

    def pieces(self) -> list[tuple[float, Distribution]]:
        weights = self.weights or (1.0,) * len(self.parts)
        return [
            (share * weight / sum(weights), piece)
            for weight, part in zip(weights, self.parts, strict=True)
            for share, piece in as_distribution(part).pieces()
        ]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        shares, pieces = zip(*self.pieces(), strict=True)
        counts = rng.multinomial(count, shares)
        values = [piece.draw(rng, own) for piece, own in zip(pieces, counts, strict=True)]
        return rng.permutation(np.concatenate(values))

    @property
    def average(self) -> float:
        return sum(share * piece.average for share, piece in self.pieces())

    def span(self, reach: float) -> tuple[float, float]:
        lows, highs = zip(*(piece.span(reach) for _, piece in self.pieces()), strict=True)
        return min(lows), max(highs)


_SHAPES: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "uniform": Uniform,
    "fixed": Fixed,
    "mixture": Mixture,
}


def _bell(scores: Floats) -> Floats:
    return np.asarray(np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi))
