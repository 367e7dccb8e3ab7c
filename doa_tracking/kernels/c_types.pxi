# What Cython takes the names of c_types.py, and of the module math, to mean.
from libc.math cimport asin, atan2, cbrt, cos, erfc, exp, expm1, floor, hypot, log, log1p, log10, pow, sin, sqrt, tanh
from cython cimport view
from libc.math cimport M_PI as pi

cdef extern from "math.h" nogil:
    float atan2f(float, float)
    float cosf(float)
    float logf(float)
    float sinf(float)
    float sqrtf(float)

ctypedef bint Bool
ctypedef Py_ssize_t Index
ctypedef float Single

ctypedef float[::1] Singles1
ctypedef float[:, ::1] Singles2
ctypedef float[:, :, ::1] Singles3
ctypedef float[:, :, :, ::1] Singles4
ctypedef double[::1] Doubles1
ctypedef double[:, ::1] Doubles2
ctypedef double[:, :, ::1] Doubles3
ctypedef double[:, :, :, ::1] Doubles4
ctypedef float complex[::1] Complexes1
ctypedef float complex[:, ::1] Complexes2
ctypedef float complex[:, :, ::1] Complexes3
ctypedef Py_ssize_t[::1] Indices1
ctypedef Py_ssize_t[:, ::1] Indices2
ctypedef unsigned char[::1] Flags1
ctypedef unsigned char[:, ::1] Flags2

ctypedef float complex[:, :, :] Strided
ctypedef float complex[:, :, ::view.contiguous] Rows

cdef struct Vec:
    double x, y, z

cdef struct Mat:
    Vec x, y, z
