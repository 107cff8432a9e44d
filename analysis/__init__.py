"""Estimates from ensembles, their comparison with theories, and the report."""

from analysis.comparison import compare
from analysis.patterns.correlation import pair_correlation
from analysis.patterns.envelope import envelope_test
from analysis.spatial_logistic.fitting import fit_closure
from analysis.study import load

__all__ = ["compare", "envelope_test", "fit_closure", "load", "pair_correlation"]
