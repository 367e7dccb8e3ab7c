"""Arrays in the types and the layout that the kernels' views take. Those that fit are not copied.

A view refuses a read-only array, so one from outside the package is copied instead.
"""

from typing import Any

import cython
import numpy as np

SINGLE, DOUBLE, COMPLEX, INDEX, FLAG = map(np.dtype, (np.float32, np.float64, np.complex64, np.intp, bool))
empty, zeros, contiguous, copied = np.empty, np.zeros, np.ascontiguousarray, np.array


@cython.cfunc
def singles(values: Any) -> Any:
    return contiguous(values, SINGLE)


@cython.cfunc
def doubles(values: Any) -> Any:
    return contiguous(values, DOUBLE)


@cython.cfunc
def complexes(values: Any) -> Any:
    return contiguous(values, COMPLEX)


@cython.cfunc
def indices(values: Any) -> Any:
    return contiguous(values, INDEX)


@cython.cfunc
def flags(values: Any) -> Any:
    return contiguous(values, FLAG)
