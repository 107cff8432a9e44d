"""Estimates from ensembles, their comparison with theories, and the report."""

from analysis.comparison import compare
from analysis.spatial_logistic.fitting import fit_closure

__all__ = ["compare", "fit_closure"]
