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
}


def engine_class(kind: str, engine: str) -> type[Simulation]:
    found: type[Simulation] = pkgutil.resolve_name(ENGINES[kind][engine])
    return found
