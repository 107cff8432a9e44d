"""The theories of the spatial logistic model, by name."""

from __future__ import annotations

from deterministic.kinetic.theory import Kinetic
from deterministic.moments.closures import closure_named
from deterministic.moments.theories import MeanField, MomentClosure
from deterministic.theory import Theory, unknown_theory

NAMES = (
    "mean-field",
    "power-1",
    "power-2(4,1,1)",
    "power-2(alpha,beta,gamma)",
    "kirkwood",
    "kinetic",
)


def theory_named(name: str) -> Theory:
    if name == "mean-field":
        return MeanField()
    if name == "kinetic":
        return Kinetic()
    if closure := closure_named(name):
        return MomentClosure(closure)
    raise unknown_theory(name, NAMES)
