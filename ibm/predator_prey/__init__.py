"""Predators and prey on a lattice, individual by individual."""

from ibm.predator_prey.agents import Predator, Prey
from ibm.predator_prey.model import PredatorPreyModel

__all__ = ["Predator", "PredatorPreyModel", "Prey"]
