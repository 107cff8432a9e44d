"""The spatial logistic process, individual by individual."""

from ibm.spatial_logistic.agents import Individual
from ibm.spatial_logistic.model import SpatialLogisticModel

__all__ = ["Individual", "SpatialLogisticModel"]
