"""Quantities that vary over a habitat, as a user describes them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import PlainValidator, field_validator, model_validator

from popsemble.arrays import Floats
from popsemble.description import (
    Description,
    ListOf,
    NonNegative,
    Number,
    as_non_negative,
    as_positive,
    pick_variant,
)
from popsemble.errors import InputError, shown, under
from popsemble.inputs.files import AnyDataFile
from popsemble.inputs.functions import AnyFunction
from popsemble.inputs.sheets import read_grid


class Bump(Description):
    """A Gaussian hill, given its `mass` or its `height` before any wrapping or wall."""

    shape: Literal["gaussian"] = "gaussian"
    mass: NonNegative | None = None
    height: NonNegative | None = None
    sigma: Any
    centre: ListOf[Number]

    @field_validator("sigma")
    @classmethod
    def _one_or_per_axis(cls, sigma: Any) -> float | tuple[float, ...]:
        if isinstance(sigma, list | tuple | np.ndarray):
            return tuple(as_positive(value) for value in sigma)
        return as_positive(sigma)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.mass is None) == (self.height is None):
            raise InputError("needs either a mass or a height, and not both")
        return self


class Raster(Description):
    """Constant cells that cover the habitat, laid out as a map: first row at the largest y.

    `raster` is the path of a table, or the rows themselves.
    """

    positional = ("raster",)

    raster: AnyDataFile

    @cached_property
    def rows(self) -> Floats:
        return read_grid(self.raster)

    @model_validator(mode="after")
    def _check(self) -> Self:
        with under("raster"):
            bad = np.argwhere((self.rows < 0) | (self.rows > 1e30))
            if len(bad):
                row, column = bad[0]
                raise InputError(
                    f"{self.raster.name}, row {row + 1}, column {column + 1} of the grid: "
                    f"must be between 0 and 1e30, got {self.rows[row, column]:g}"
                )
        return self


class FieldFunction(Description):
    """A Python function of x, (x, y) or (x, y, z), whose values lie between 0 and `bound`."""

    positional = ("function", "bound")

    function: AnyFunction
    bound: NonNegative


Term: TypeAlias = float | Bump | Raster | FieldFunction
Field: TypeAlias = Term | tuple[Term, ...]


def as_field(data: Any) -> Field:
    """A number, a bump, a raster or a function; or a list of these, which is their sum."""
    if not isinstance(data, list | tuple):
        return _as_term(data)
    if not data:
        raise InputError("must not be an empty list")
    terms = []
    for index, item in enumerate(data):
        with under(str(index)):
            terms.append(_as_term(item))
    return tuple(terms)


def _as_term(data: Any) -> Term:
    if isinstance(data, Bump | Raster | FieldFunction):
        return data
    if callable(data):
        raise InputError("a function needs a bound: pass FieldFunction(function, bound=...)")
    if not isinstance(data, Mapping):
        return as_non_negative(data)
    if "raster" in data:
        return Raster.from_data(data)
    if "function" in data:
        return FieldFunction.from_data(data)
    if "shape" not in data:
        raise InputError(
            'must be a number, { shape = "gaussian", ... }, { raster = "map.csv" } '
            f"or a list of these, got {shown(dict(data))}"
        )
    return pick_variant(data, "shape", {"gaussian": Bump})


def terms_of(field: Field) -> tuple[Term, ...]:
    return field if isinstance(field, tuple) else (field,)


AnyField = Annotated[Field, PlainValidator(as_field)]
