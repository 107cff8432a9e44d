"""One kernel of each shape, beside its unnormalised profile written out afresh."""

import math
from itertools import pairwise

import numpy as np
from scipy import integrate

from popsemble import kernels

AREAS = {1: 2, 2: 2 * math.pi, 3: 4 * math.pi}
ROWS = [[0.1, 1.0], [0.3, 4.0], [0.5, 0.5], [0.8, 1.0]]


def ring(distance):
    return math.sin(3 * distance) ** 2 if distance > 0.4 else 0.1


def examples(stretch=1.0):
    """By name: the kernel, its profile, and the distances at which that is rough."""
    return {
        "gaussian": (kernels.Gaussian(0.3 * stretch), lambda r: math.exp(-r * r / 0.18), []),
        "top-hat": (kernels.TopHat(0.7 * stretch), lambda r: float(r < 0.7), [0.7]),
        "exponential": (kernels.Exponential(0.2 * stretch), lambda r: math.exp(-5 * r), []),
        "long-tailed": (
            kernels.ExponentialPower(0.05 * stretch, 0.6),
            lambda r: math.exp(-((20 * r) ** 0.6)),
            [],
        ),
        "flat-topped": (
            kernels.ExponentialPower(0.5 * stretch, 6),
            lambda r: math.exp(-((2 * r) ** 6)),
            [],
        ),
        "table": (
            kernels.KernelTable(np.multiply(ROWS, stretch)),
            lambda r: np.interp(r, *np.transpose(ROWS), right=0),
            [0.1, 0.3, 0.5, 0.8],
        ),
        "function": (
            kernels.KernelFunction(lambda r: ring(r / stretch), bound=1, radius=0.9 * stretch),
            lambda r: ring(r) * (r < 0.9),
            [0.4, 0.9],
        ),
    }


def student(dimension, stretch=1.0):
    kernel = kernels.TwoDT(0.5 * stretch, 5)
    return kernel, lambda r: (1 + 4 * r * r) ** (-(5 + dimension) / 2), []


NAMES = [*examples(), "2dt"]


def example(name, dimension, stretch=1.0):
    return student(dimension, stretch) if name == "2dt" else examples(stretch)[name]


def radial_integral(function, dimension, rough=(), low=0.0, high=200.0):
    cuts = sorted({low, high, *(x for x in (*rough, 0.01, 1, 3, 10, 30) if low < x < high)})
    return AREAS[dimension] * sum(
        integrate.quad(lambda r: function(r) * r ** (dimension - 1), a, b, limit=500, epsabs=1e-12)[
            0
        ]
        for a, b in pairwise(cuts)
    )
