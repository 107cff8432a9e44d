"""The equations of the predator-prey model, and the analysis of their stability."""

from deterministic.predator_prey.cycles import limit_cycle, oscillation_onsets
from deterministic.predator_prey.equilibria import equilibria
from deterministic.predator_prey.theories import theory_named
from deterministic.predator_prey.turing import dispersion, turing_threshold, unstable_modes

__all__ = [
    "dispersion",
    "equilibria",
    "limit_cycle",
    "oscillation_onsets",
    "theory_named",
    "turing_threshold",
    "unstable_modes",
]
