"""Many populations, each with a size and traits, that all follow one law."""

from popsemble.models.populations.description import Populations
from popsemble.models.populations.laws import CustomLaw

__all__ = ["CustomLaw", "Populations"]
