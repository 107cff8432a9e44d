"""The phase-space conservation law u_t + (v u)_n = 0 for the distribution of populations."""

from deterministic.populations.burgers import shock_time
from deterministic.populations.theories import theory_named

__all__ = ["shock_time", "theory_named"]
