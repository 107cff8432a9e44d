"""Experiment files, whole runs, and the `popsemble` command."""

from experiments.library import bundled, load
from experiments.pipeline import check, report, run, solve, status, view

__all__ = ["bundled", "check", "load", "report", "run", "solve", "status", "view"]
