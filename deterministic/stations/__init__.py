"""Sadovsky's map of migration between stations, and its long run."""

from __future__ import annotations

from deterministic.stations.theory import Map
from deterministic.theory import Theory, unknown_theory


def theory_named(name: str) -> Theory:
    if name != "map":
        raise unknown_theory(name, ["map"])
    return Map()
