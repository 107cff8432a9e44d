"""The deterministic counterparts of the individual-based models."""

from deterministic.solving import equilibrium, solve

__all__ = ["equilibrium", "solve"]
