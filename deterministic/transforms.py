"""Fourier transforms of radial functions."""

from __future__ import annotations

import numpy as np
from scipy import special

from popsemble.arrays import Floats
from popsemble.kernels import Gaussian, Kernel, TopHat


def radial_wave(phase: Floats, dimension: int) -> Floats:
    """A plane wave averaged over directions: cos, J0 or sin(x)/x."""
    if dimension == 1:
        return np.cos(phase)
    return special.j0(phase) if dimension == 2 else np.sinc(phase / np.pi)


def kernel_transform(kernel: Kernel, wavenumbers: Floats, dimension: int) -> Floats:
    if isinstance(kernel, Gaussian):
        return np.exp(-0.5 * (kernel.sigma * wavenumbers) ** 2)
    if isinstance(kernel, TopHat):
        # sin(x)/x, 2 J1(x)/x or 3 (sin x - x cos x)/x^3, without their cancellation near 0.
        argument = -0.25 * (kernel.radius * wavenumbers) ** 2
        return np.asarray(special.hyp0f1(dimension / 2 + 1, argument), dtype=float)
    raise TypeError(f"no transform is known for {type(kernel).__name__}")
