"""Closures for the density of triples."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from popsemble.errors import InputError, shown


@dataclass(frozen=True)
class Closure:
    """The triples' part in (1/2) dq/dt, which is -s N (E + P q).

    With q = g - 1, W = int w q, v = w * q and z = (w q) * q, each closure here has

        E = e_v v + e_z z,    P = p_1 + p_w W + p_v v + p_z z.
    """

    e_v: float = 0.0
    e_z: float = 0.0
    p_1: float = 0.0
    p_w: float = 0.0
    p_v: float = 0.0
    p_z: float = 0.0

    @property
    def lacks_beta(self) -> bool:
        """Whether this is power-2 with beta = 0, which leaves long waves undamped."""
        return self.p_v == 0 and self.p_1 == self.p_w


POWER_1 = Closure(e_v=1, p_w=-1)
KIRKWOOD = Closure(e_v=1, e_z=1, p_v=1, p_z=1)


def power_2(alpha: float, beta: float, gamma: float) -> Closure:
    b, g = beta / (alpha + gamma), gamma / (alpha + gamma)
    return Closure(e_v=b + g, e_z=g, p_1=b - g, p_w=-g, p_v=b)


def closure_named(name: str) -> Closure | None:
    if not name.startswith("power-2"):
        return {"power-1": POWER_1, "kirkwood": KIRKWOOD}.get(name)
    match = re.fullmatch(r"power-2 *\((.*)\)", name)
    try:
        alpha, beta, gamma = map(float, match[1].split(",") if match else ())
    except ValueError:
        raise InputError(
            f"{shown(name)} needs three numbers as its weights, as in power-2(4,1,1)"
        ) from None
    if not math.isfinite(alpha + beta + gamma) or alpha + gamma == 0:
        raise InputError(f"{shown(name)} needs finite weights, and alpha + gamma must not be 0")
    return power_2(alpha, beta, gamma)
