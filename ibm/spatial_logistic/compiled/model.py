"""The Mesa face of the compiled engine, which also supplies what the event loop asks for."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from ibm.compiled.random import new_stream
from ibm.spatial_logistic.census import Census, SpatialSimulation
from ibm.spatial_logistic.compiled import events
from ibm.spatial_logistic.compiled import state as layout
from ibm.spatial_logistic.compiled.biology import Biology
from ibm.spatial_logistic.compiled.indexing import empty_index
from ibm.spatial_logistic.compiled.planning import Method, Rivalry, choose_plan
from popsemble.arrays import Floats
from popsemble.models.spatial_logistic import SpatialLogistic
from popsemble.starts import draw_start

_PROPOSALS_PER_CALL = 500_000
_INDEXED_PER_CALL = 200_000
_FIRST_DRAWS, _MOST_DRAWS = 256, 16_384


class CompiledSpatialLogisticModel(SpatialSimulation):
    """The same process as `SpatialLogisticModel`, in arrays and with no agents."""

    engine = "compiled"
    method: ClassVar[Method | None] = None
    """How competitive deaths are found. By default, whichever is cheaper at the time."""

    def __init__(self, description: SpatialLogistic, **options: Any) -> None:
        super().__init__(description, **options)
        kinds = len(description.community)
        self._biology = Biology(description, self.scale)
        self._rivalry = Rivalry.of(description, self.scale)
        self._stream = new_stream(self.rng)
        self._tallies = np.zeros((3, kinds), dtype=np.int64)
        self._draws = np.zeros((kinds, 3, _MOST_DRAWS, 3))
        self._draws_left = np.zeros((kinds, 3), dtype=np.int64)
        self._last_supplied = np.zeros((kinds, 3), dtype=np.int64)
        self._expected_hazards = np.zeros(layout.HAZARD_CLASSES, dtype=np.int64)
        self._state: layout.State
        self._now = np.zeros(1, layout.NOW)
        self._individuals = self._founders()
        now = self._now[0]
        now["living"] = now["slots"] = now["last_id"] = len(self._individuals)
        now["vacant"] = layout.NOBODY
        now["limit"] = self.max_individuals
        now["boundary"] = layout.BOUNDARIES.index(description.habitat.boundary)
        now["reach"] = self._rivalry.reach
        now["own_rate"] = self._biology.own_rate
        now["immigration_rate"] = self._biology.species["immigration"].sum()
        if not now["living"] and not now["immigration_rate"]:
            self.extinct_at = 0.0
        self.counts, self.births, self.deaths = self._tallies
        self._supply_draws()
        self._build_index()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_biology": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Views and the addresses of callbacks do not survive pickling, so make them again."""
        self.__dict__.update(state)
        self.counts, self.births, self.deaths = self._tallies
        self._biology = Biology(self.description, self.scale)
        self._state = self._state._replace(layers=self._biology.layers)

    def advance_briefly(self, until: float) -> None:
        if self.extinct_at is not None:
            self.clock = until
            return
        events.run(self._state, float(until), _PROPOSALS_PER_CALL)
        now = self._now[0]
        self.clock, self.events = float(now["clock"]), int(now["events"])
        needs, now["needs"] = int(now["needs"]), 0
        self._raise_function_errors()
        self.check_size(now["living"])
        if needs & layout.EXTINCT:
            self.extinct_at = self.clock
        if needs & layout.NEEDS_DRAWS:
            self._supply_draws()
        if needs & layout.NEEDS_INDEX:
            events.close_gaps(self._state)
            self._build_index()

    def census(self) -> Census:
        habitat = self.description.habitat
        slots = self._individuals[: self._now[0]["slots"]]
        living = np.flatnonzero(slots["serial"] != layout.DEAD)
        positions = np.empty((len(living), habitat.dimension))
        for index, axis in enumerate(habitat.axes):
            np.add(slots[axis][living], habitat.origin[index], out=positions[:, index])
        return Census(slots["id"][living], slots["species"][living].astype(np.int64), positions)

    def _founders(self) -> layout.Records:
        habitat, community = self.description.habitat, self.description.community
        starts = [draw_start(s.initial, habitat, self.scale, self.rng) for s in community]
        counts = self._tallies[events.COUNTS] = [len(points) for points in starts]
        self.check_size(sum(counts))
        founders = np.zeros(sum(counts), layout.INDIVIDUAL)
        founders["id"] = np.arange(1, len(founders) + 1)
        for kind, (points, end) in enumerate(zip(starts, np.cumsum(counts), strict=True)):
            own = founders[end - len(points) : end]
            own["species"] = kind
            for index, axis in enumerate(habitat.axes):
                own[axis] = points[:, index] - habitat.origin[index]
        return founders

    def _supply_draws(self) -> None:
        """Fill each empty supply. They start small, so that a short replicate wastes little."""
        for kind, supply in np.argwhere(self._draws_left == 0):
            count = min(max(2 * int(self._last_supplied[kind, supply]), _FIRST_DRAWS), _MOST_DRAWS)
            points = self._draw(kind, supply, count)
            if points is not None:
                self._draws[kind, supply, :count, : points.shape[1]] = points
            self._draws_left[kind, supply] = self._last_supplied[kind, supply] = count

    def _draw(self, kind: int, supply: int, count: int) -> Floats | None:
        species, habitat = self.description.community[kind], self.description.habitat
        if supply == layout.IMMIGRANTS:
            if not species.immigration.proposal_mass:
                return None
            return species.immigration.propose(self.rng, count) - habitat.origin
        kernel = species.dispersal_kernel if supply == layout.DISPERSAL else species.movement_kernel
        return None if kernel is None else kernel.sample(self.rng, count, habitat.dimension)

    def _build_index(self) -> None:
        """Plan afresh for the individuals in the first slots, with room for more."""
        now, species = self._now[0], self._biology.species
        living = int(now["living"])
        self.__dict__.pop("_state", None)
        slots = living + max(1024, living // 2 if living < 1_000_000 else living // 5)
        self._individuals = _resized(self._individuals, living, slots)
        arrivals = self.counts @ (species["birth"] + species["movement"]) + now["immigration_rate"]
        self.plan = choose_plan(self._rivalry, self._individuals[:living], arrivals, self.method)
        while not self._index_fits(living):
            pass
        now["fewest"] = 0.7 * living - 16
        now["proposals_left"] = 200 * living + 200_000

    def _index_fits(self, living: int) -> bool:
        """Build the index. If the hazards overflow, note their number for the next attempt."""
        now, biology = self._now[0], self._biology
        self._state = layout.State(
            now=self._now,
            stream=self._stream,
            individuals=self._individuals,
            tallies=self._tallies,
            draws=self._draws,
            draws_left=self._draws_left,
            species=biology.species,
            effects=biology.effects,
            kernel_rows=biology.kernel_rows,
            layers=biology.layers,
            layer_axes=biology.layer_axes,
            raster_cells=biology.raster_cells,
            **empty_index(
                now,
                self.plan,
                self._rivalry,
                len(self._individuals),
                biology.largest_excess,
                self._expected_hazards,
            ),
        )
        for first in range(0, living, _INDEXED_PER_CALL):
            events.index_individuals(self._state, first, min(first + _INDEXED_PER_CALL, living))
        self._raise_function_errors()
        classes = self._state.hazard_classes
        self._expected_hazards = classes["count"].copy()
        now["needs"] = 0
        return bool(np.all(2 * classes["count"] <= classes["room"]))

    def _raise_function_errors(self) -> None:
        for callback in self._biology.callbacks:
            callback.raise_any_error()


def _resized(individuals: layout.Records, living: int, slots: int) -> layout.Records:
    if 0.9 * slots <= len(individuals) <= 2 * slots and living + 512 < len(individuals):
        return individuals
    resized = np.zeros(slots, layout.INDIVIDUAL)
    resized[:living] = individuals[:living]
    return resized
