"""Individual-based models, and the runner that simulates them in ensembles under dask."""

from ibm.ensemble import open_ensemble, rerun, run_ensemble

__all__ = ["open_ensemble", "rerun", "run_ensemble"]
