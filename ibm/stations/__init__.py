"""Migration between stations, individual by individual."""

from ibm.stations.agents import Individual
from ibm.stations.model import StationsModel
from ibm.stations.network import Station

__all__ = ["Individual", "Station", "StationsModel"]
