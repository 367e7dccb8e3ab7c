"""Arithmetic on stacks of small matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

TINY = 1e-24


def adjoint(matrices: NDArray) -> NDArray:
    return matrices.conj().swapaxes(-1, -2)


def trace(matrices: NDArray) -> NDArray:
    return np.einsum("...cc->...", matrices.real)


def inverse(matrices: NDArray) -> tuple[NDArray, NDArray]:
    """Of positive definite matrices or their triangular factors; and the logarithm of each determinant.

    Gauss-Jordan elimination on the whole stack at once, which is several times faster than LAPACK on each.
    """
    size = matrices.shape[-1]
    work = matrices.reshape(-1, size, size).transpose(1, 2, 0).copy()
    pivots = np.empty((size, work.shape[2]), work.real.dtype)
    for k in range(size):
        pivots[k], column = work[k, k].real, work[:, k].copy()
        work[:, k], work[k, k] = 0, 1
        row = work[k] * (1 / pivots[k])
        work -= column[:, None] * row
        work[k] = row
    inverses = np.ascontiguousarray(work.transpose(2, 0, 1)).reshape(matrices.shape)
    return inverses, np.log(pivots).sum(axis=0).reshape(matrices.shape[:-2])


def as_real(matrices: NDArray) -> NDArray:
    """Each as one real row. The product of two rows is then the trace of two Hermitian matrices' product."""
    return matrices.reshape(*matrices.shape[:-2], -1).view(np.float32)
