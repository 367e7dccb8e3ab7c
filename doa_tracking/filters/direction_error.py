"""How a measured direction scatters about the true one.

The error has one standard deviation around the array's axis and another towards it, and the heavy
tails of a Student's t with four degrees of freedom, since reflections throw some directions far:

    density ∝ (1 + d² / 2)⁻³,   d² = around² / σ_around² + towards² / σ_towards²

With each arc replaced by its chord, `1 + d² / 2` is linear in five terms of the true direction. So
one matrix product compares many measurements with many candidate directions.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def direction_terms(vectors: NDArray, mirror: NDArray | bool) -> NDArray:
    """The five terms, along axis -2, of vectors shaped (..., 3, n) in a frame whose z is the array's axis.

    Where `mirror` holds, both sides of the xy-plane count as one.
    """
    terms = np.empty((*vectors.shape[:-2], 5, vectors.shape[-1]), np.float32)
    squares = vectors * vectors
    flat = squares[..., 0, :] + squares[..., 1, :]
    terms[..., :3, :] = vectors
    np.abs(terms[..., 2, :], out=terms[..., 2, :], where=mirror)
    np.sqrt(flat, out=terms[..., 3, :])
    terms[..., :4, :] /= np.sqrt(flat + squares[..., 2, :] + 1e-12)[..., None, :]
    terms[..., 4, :] = 1.0
    return terms


def chance(sigmas: NDArray, flat: NDArray, mirror: NDArray, cone: NDArray) -> NDArray:
    """Chance's density over the peak's, in the space that the array observes. `flat` is the sine of the
    measurement's angle to the axis."""
    around, towards = sigmas[..., 0], sigmas[..., 1]
    return np.where(cone, np.hypot(flat, towards) / 1.2, around * ((1 + mirror) / 4)) * towards


def range_peaks(sigmas: NDArray) -> NDArray:
    """The peak's density over chance's, for log ranges. A false one is spread over about a factor of 7."""
    return np.maximum(0.7 / sigmas, 1)


def measurement_terms(terms: NDArray, sigmas: NDArray, mirror: NDArray, cone: NDArray) -> NDArray:
    """The (..., n, 5) rows for `likelihood_ratio`, from measurements' own terms and (..., n, 2) sigmas."""
    x, y, z, flat = (terms[..., row, :] for row in range(4))
    around_sigma, towards_sigma = sigmas[..., 0], sigmas[..., 1]
    around, towards = ~cone / (around_sigma * around_sigma), 1 / (towards_sigma * towards_sigma)
    rows = np.empty((*x.shape, 5), np.float32)
    rows[..., 0], rows[..., 1], rows[..., 2] = -around * x, -around * y, -towards * z
    rows[..., 3], rows[..., 4] = (around - towards) * flat, 1 + towards
    rows *= np.cbrt(chance(sigmas, flat, mirror, cone))[..., None]
    return rows


def likelihood_ratio(measurements: NDArray, directions: NDArray) -> NDArray:
    """Shaped (..., measurements, directions): how much likelier each direction makes each measurement
    than chance does."""
    base = measurements @ directions
    cube = base * base
    cube *= base
    return np.reciprocal(cube, out=cube)
