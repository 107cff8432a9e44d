"""Allocating the index that a plan calls for."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ibm.spatial_logistic.compiled import state as layout
from ibm.spatial_logistic.compiled.planning import Plan, Rivalry, stencil
from ibm.spatial_logistic.compiled.state import Records
from popsemble.arrays import Integers
from popsemble.habitat import Habitat

# Odd and patternless, so that rows and layers of cells spread over the shared buckets.
_SCATTERING_STRIDES = (1, 0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F)
_MAX_CELLS_PER_SLOT = 3


def empty_index(
    now: Any, plan: Plan, rivalry: Rivalry, slots: int, largest_excess: float, hazards: Integers
) -> dict[str, Any]:
    """The index arrays of a state, with room to spare over the `hazards` expected in each class.

    The matching entries of `now` are set too.
    """
    thins = now["thins_pairs"] = plan.method == "thinning"
    now["lists_pairs"] = plan.method == "pair list"
    now["crowding"] = now["hazard_weight"] = 0
    axes, bucket_count, now["mask"] = _grid(rivalry.habitat, plan.cells, slots)
    buckets = np.zeros(bucket_count, layout.BUCKET)
    buckets["head"] = layout.NOBODY
    offsets = np.zeros(0, layout.OFFSET)
    if thins:
        around = stencil(rivalry, plan.cells)
        offsets = around.offsets
        now["rate_per_crowding"], now["rate_per_share"] = around.rate, around.rate_per_share
    return {
        "axes": axes,
        "buckets": buckets,
        "ranked": np.zeros(slots * thins, np.int32),
        "levels": np.zeros((slots + 1) * thins, np.int32),
        "offsets": offsets,
        **_hazard_list(now, rivalry, largest_excess, hazards),
    }


def _grid(habitat: Habitat, cells: tuple[int, ...], slots: int) -> tuple[Records, int, int]:
    """The axes, the number of buckets, and the mask that turns a cell's key into its bucket."""
    axes = np.zeros(3, layout.AXIS)
    axes["size"], axes["cells"] = 1, 1
    used = axes[: habitat.dimension]
    used["size"], used["cells"] = habitat.size, cells
    used["per_length"] = used["cells"] / used["size"]
    used["highest"] = used["cells"] - 1
    if habitat.boundary == "unbounded":
        used["lowest"], used["highest"] = -(2.0**52), 2.0**52
    elif math.prod(cells) <= _MAX_CELLS_PER_SLOT * slots:
        axes["stride"] = np.cumprod([1, *axes["cells"][:2]])
        return axes, math.prod(cells), -1
    axes["stride"] = _SCATTERING_STRIDES
    count = 2 ** math.floor(math.log2(_MAX_CELLS_PER_SLOT * slots))
    return axes, count, count - 1


def _hazard_list(
    now: Any, rivalry: Rivalry, largest_excess: float, expected: Integers
) -> dict[str, Any]:
    pair_bounds = np.zeros(layout.DISTANCE_BINS + 1)
    if now["lists_pairs"]:
        # Bins are equal steps of squared distance. The spare last one catches rounding.
        inner = np.minimum(np.arange(len(pair_bounds)), layout.DISTANCE_BINS - 1)
        pair_bounds = rivalry.pair_bound(rivalry.reach * np.sqrt(inner / layout.DISTANCE_BINS))
    top = max(pair_bounds[0], largest_excess)
    classes = np.zeros(layout.HAZARD_CLASSES, layout.HAZARD_CLASS)
    classes["bound"] = top * 0.5 ** np.arange(layout.HAZARD_CLASSES)
    classes["room"] = (2.5 * expected + 64) * (top > 0)
    classes["start"] = np.cumsum(classes["room"]) - classes["room"]
    now["rate_per_weight"] = classes["bound"][-1]
    fitting = np.searchsorted(-classes["bound"], -pair_bounds, side="right") - 1
    return {
        "hazards": np.zeros(classes["room"].sum(), layout.HAZARD),
        "hazard_classes": classes,
        "class_by_distance": fitting.astype(np.int8),
    }
