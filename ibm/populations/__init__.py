"""Ensembles of populations, birth by birth and death by death."""

from ibm.populations.agents import (
    BiasedMigrationPopulation,
    CustomPopulation,
    DistributionDependentPopulation,
    ExponentialPopulation,
    LogisticPopulation,
    Population,
    RandomMigrationPopulation,
    ResourcePopulation,
)
from ibm.populations.model import PopulationsModel

__all__ = [
    "BiasedMigrationPopulation",
    "CustomPopulation",
    "DistributionDependentPopulation",
    "ExponentialPopulation",
    "LogisticPopulation",
    "Population",
    "PopulationsModel",
    "RandomMigrationPopulation",
    "ResourcePopulation",
]
