"""Arrays in the types and the layout that the kernels' views take. Those that fit are not copied."""

from typing import Any

import cython
import numpy as np

SINGLE, DOUBLE, COMPLEX, INDEX, FLAG = map(np.dtype, (np.float32, np.float64, np.complex64, np.intp, bool))
empty, zeros, contiguous = np.empty, np.zeros, np.ascontiguousarray


@cython.cfunc
def typed(values: Any, kind: Any) -> Any:
    array = contiguous(values, kind)
    return array if array.flags.writeable else array.copy()


@cython.cfunc
def singles(values: Any) -> Any:
    return typed(values, SINGLE)


@cython.cfunc
def doubles(values: Any) -> Any:
    return typed(values, DOUBLE)


@cython.cfunc
def complexes(values: Any) -> Any:
    return typed(values, COMPLEX)


@cython.cfunc
def indices(values: Any) -> Any:
    return typed(values, INDEX)


@cython.cfunc
def flags(values: Any) -> Any:
    return typed(values, FLAG)
