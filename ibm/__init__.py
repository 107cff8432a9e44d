"""Individual-based models, and the runner that simulates them in ensembles under dask."""

from ibm.ensemble import run_ensemble

__all__ = ["run_ensemble"]
