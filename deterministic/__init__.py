"""The deterministic counterparts of the individual-based models."""

from deterministic.moments.solvability import solvability
from deterministic.moments.theories import Closure
from deterministic.solving import equilibrium, solve

__all__ = ["Closure", "equilibrium", "solvability", "solve"]
