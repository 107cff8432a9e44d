"""Estimates from ensembles, their comparison with theories, and the report."""

from analysis.comparison import compare

__all__ = ["compare"]
