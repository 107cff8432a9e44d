"""Experiment files, whole runs, and the `popsemble` command."""

from experiments.library import bundled, load
from experiments.pipeline import report, run, solve

__all__ = ["bundled", "load", "report", "run", "solve"]
