"""The `[observe]` table of the populations model."""

from __future__ import annotations

from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from popsemble.arrays import Floats
from popsemble.description import Count, Description, ListOf, NonNegative, Positive, Whole
from popsemble.errors import InputError

MAX_SIZE_BINS = 2_000
MAX_SNAPSHOTS = 100


class Sizes(Description):
    """Populations in `bins` equal bins from 0 to `max_size`, and one more for all beyond."""

    max_size: Positive | None = None
    bins: Count = 20

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.bins > MAX_SIZE_BINS:
            raise InputError(f"must be at most {MAX_SIZE_BINS:,}, got {self.bins:,}", "bins")
        return self

    @cached_property
    def edges(self) -> Floats:
        """A bin holds its lower edge. The last edge is infinite."""
        if self.max_size is None:
            raise InputError("is missing", "sizes.max_size")
        edges = np.linspace(0, self.max_size, self.bins + 1)
        return np.array([*(float(f"{edge:.14g}") for edge in edges), np.inf])


class Snapshots(Description):
    """Each population of the first `replicates` replicates, and a theory's u, at `times`.

    By default those are the start, the middle and the end.
    """

    replicates: Whole = 1
    times: ListOf[NonNegative] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (count := len(self.times or ())) > MAX_SNAPSHOTS:
            raise InputError(f"must list at most {MAX_SNAPSHOTS} times, got {count:,}", "times")
        return self


class PopulationsObservation(Description):
    sizes: Sizes = Sizes()
    snapshots: Snapshots = Snapshots()
