"""Each law as a flow of sizes, with what the linear-noise approximation needs of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsemble.arrays import Floats
from popsemble.models.populations import laws

# The relative step of central differences on a user's law.
_STEP = 1e-3


@dataclass(frozen=True)
class Response:
    """How the flow v answers noise, for each characteristic."""

    turnover: Any
    """The size gained plus the size lost, per unit time."""
    slope: Any
    """dv/dn"""
    curvature: Any = 0.0
    """d2v/dn2"""
    coupling: Any = 0.0
    """dv/dN, where the mean size can shift."""
    self_exclusion: Any = 0.0
    """What v gains, times the scale, because an individual does not compete with itself."""


class Flow:
    """A law on characteristics with the traits `points`, standing for `weights` populations."""

    def __init__(self, law: laws.Law, points: Mapping[str, Floats], weights: Floats) -> None:
        self.law, self.points, self.weights = law, points, weights
        self.rates = points["rate"]
        self.thresholds = points.get("threshold", 0.0)
        pull = self.rates if isinstance(law, laws.BiasedMigration) else np.ones_like(weights)
        self._share_of_migrants = pull / ((weights @ pull) or 1.0)

    def renewal(self, sizes: Floats, resource: float) -> float:
        """dc/dt"""
        if not isinstance(self.law, laws.ResourceLaw):
            return 0.0
        uptake = self.weights @ (self.points["consumption"] * sizes)
        return self.law.inflow - resource * float(uptake)

    def velocity(self, time: float, sizes: Floats, resource: float) -> Any:
        law, rates = self.law, self.rates
        match law:
            case laws.Logistic():
                return rates * sizes * (self.points["capacity"] - sizes)
            case laws.ResourceLaw():
                return rates * sizes * (resource - self.thresholds)
            case laws.RandomMigration():
                return law.emigration * (self._arrivals(sizes) - sizes)
            case laws.BiasedMigration():
                return rates * sizes + law.emigration * (self._arrivals(sizes) - sizes)
            case laws.CustomLaw():
                return sizes * self._own_growth(law, time, sizes, self.weights @ sizes)
        return rates * sizes

    def response(self, time: float, sizes: Floats, resource: float) -> Response:
        law, rates = self.law, self.rates
        match law:
            case laws.Logistic():
                capacity, growth = self.points["capacity"], rates * sizes
                slope = rates * capacity - 2 * growth
                return Response(growth * (capacity + sizes), slope, -2 * rates, 0.0, growth)
            case laws.ResourceLaw():
                turnover = rates * sizes * (resource + self.thresholds)
                return Response(turnover, rates * (resource - self.thresholds))
            case laws.RandomMigration():
                return Response(law.emigration * (self._arrivals(sizes) + sizes), -law.emigration)
            case laws.BiasedMigration():
                traffic = law.emigration * (self._arrivals(sizes) + sizes)
                return Response(rates * sizes + traffic, rates - law.emigration)
            case laws.CustomLaw():
                return self._own_response(law, time, sizes)
        return Response(rates * sizes, rates)

    def _arrivals(self, sizes: Floats) -> Any:
        return self._share_of_migrants * (self.weights @ sizes)

    def _own_growth(self, law: laws.CustomLaw, time: float, sizes: Floats, total: Any) -> Floats:
        birth, death = law.rates_over(np.maximum(sizes, 0), self.rates, time, max(total, 0.0))
        return birth - death

    def _own_response(self, law: laws.CustomLaw, time: float, sizes: Floats) -> Response:
        sizes = np.maximum(sizes, 0)
        total = float(self.weights @ sizes)
        birth, death = law.rates_over(sizes, self.rates, time, total)
        growth = birth - death
        above, below = (
            self._own_growth(law, time, sizes * (1 + step), total) for step in (_STEP, -_STEP)
        )
        first, second = (above - below) / (2 * _STEP), (above - 2 * growth + below) / _STEP**2
        crowded = self._own_growth(law, time, sizes, total * (1 + _STEP))
        return Response(
            turnover=sizes * (birth + death),
            slope=growth + first,
            curvature=(2 * first + second) / np.maximum(sizes, 1e-100),
            coupling=sizes * (crowded - growth) / (_STEP * total or 1.0),
        )
