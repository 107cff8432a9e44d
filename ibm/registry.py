"""Each model's engines. A new model's are registered here."""

from __future__ import annotations

import pkgutil

from ibm.simulation import Simulation

# Named rather than imported, so that a run loads only the engine that it uses.
ENGINES = {
    "spatial-logistic": {
        "mesa": "ibm.spatial_logistic.model:SpatialLogisticModel",
        "compiled": "ibm.spatial_logistic.compiled.model:CompiledSpatialLogisticModel",
    },
    "stations": {
        "mesa": "ibm.stations.model:StationsModel",
        "compiled": "ibm.stations.compiled.model:CompiledStationsModel",
    },
    "populations": {
        "mesa": "ibm.populations.model:PopulationsModel",
        "compiled": "ibm.populations.compiled.model:CompiledPopulationsModel",
    },
    "predator-prey": {
        "mesa": "ibm.predator_prey.model:PredatorPreyModel",
        "compiled": "ibm.predator_prey.compiled.model:CompiledPredatorPreyModel",
    },
}


def engine_class(kind: str, engine: str) -> type[Simulation]:
    found: type[Simulation] = pkgutil.resolve_name(ENGINES[kind][engine])
    return found
