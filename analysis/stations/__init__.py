"""The stations model: the map's dynamics, the risk of extinction, and their figures."""

from analysis.stations.diagrams import plot_bifurcation, plot_lyapunov, plot_regions
from analysis.stations.dynamics import bifurcation, regime, regions
from analysis.stations.extinction import extinction_risk

__all__ = [
    "bifurcation",
    "extinction_risk",
    "plot_bifurcation",
    "plot_lyapunov",
    "plot_regions",
    "regime",
    "regions",
]
