"""Real spherical harmonics, by recursion: no SciPy function for them spans the releases we support."""

from __future__ import annotations

from math import factorial, sqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray


def degrees(order: int) -> NDArray:
    """The degree n of each channel, in ACN order."""
    return np.repeat(np.arange(order + 1), 2 * np.arange(order + 1) + 1)


def real_harmonics(order: int, directions: ArrayLike) -> NDArray:
    """Shape (..., (order + 1)²) for unit vectors: ACN order, N3D (Y₀ = 1), no Condon-Shortley phase."""
    directions = np.asarray(directions)
    x, y, z = directions[..., 0], directions[..., 1], directions[..., 2]
    result = np.empty(((order + 1) ** 2, *z.shape), np.result_type(z.dtype, np.float32))
    cosine, sine = np.ones_like(z), np.zeros_like(z)  # the parts of (x + iy)^m
    diagonal = 1.0
    for m in range(order + 1):
        before, legendre = np.zeros_like(z), np.full(z.shape, diagonal, result.dtype)
        for n in range(m, order + 1):
            scaled = sqrt((2 * n + 1) * (2 if m else 1) * factorial(n - m) / factorial(n + m)) * legendre
            result[n * n + n - m] = scaled * sine
            result[n * n + n + m] = scaled * cosine
            before, legendre = legendre, ((2 * n + 1) * z * legendre - (n + m) * before) / (n - m + 1)
        cosine, sine = cosine * x - sine * y, sine * x + cosine * y
        diagonal *= 2 * m + 1
    return np.moveaxis(result, 0, -1)
