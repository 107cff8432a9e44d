"""The kinds of model. A new description is registered here."""

from popsemble.models.base import ModelDescription
from popsemble.models.spatial_logistic import SpatialLogistic

KINDS: dict[str, type[ModelDescription]] = {
    "spatial-logistic": SpatialLogistic,
}
