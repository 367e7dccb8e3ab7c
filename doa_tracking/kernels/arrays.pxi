# What every kernel starts with.

import numpy as np

cdef object as_array = np.ascontiguousarray, empty = np.empty, zeros = np.zeros
cdef object SINGLE = np.dtype("f"), DOUBLE = np.dtype("d"), COMPLEX = np.dtype("F"), INDEX = np.dtype(np.intp)


cdef inline singles(values):
    return as_array(values, SINGLE)


cdef inline doubles(values):
    return as_array(values, DOUBLE)


cdef inline indices(values):
    return as_array(values, INDEX)


cdef inline pairs(values):
    """Complex values, with their real and imaginary parts in turn along the last axis."""
    return as_array(values, COMPLEX).view(SINGLE)


cdef inline int require(bint sound) except -1:
    """The loops do not check their indices, so each kernel checks its shapes first."""
    if not sound:
        raise ValueError("the arguments' shapes or indices do not fit one another")
    return 0
