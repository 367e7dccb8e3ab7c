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

# GCC and Clang keep such a vector in one register, on x86 and ARM alike.
cdef extern from *:
    """
    typedef float Lanes __attribute__((vector_size(16), aligned(4), may_alias));
    static inline Lanes lanes(float a, float b, float c, float d) { return (Lanes){a, b, c, d}; }
    static inline Lanes splat(float a) { return lanes(a, a, a, a); }
    static inline Lanes load(const float *first) { return *(const Lanes *)first; }
    static inline void store(float *first, Lanes values) { *(Lanes *)first = values; }
    static inline float lane(Lanes values, int i) { return values[i]; }
    """
    ctypedef float Lanes
    Lanes lanes(float, float, float, float)
    Lanes splat(float)
    Lanes load(const float *)
    void store(float *, Lanes)
    float lane(Lanes, int)

ctypedef bint Bool
ctypedef Py_ssize_t Index
ctypedef float Single
ctypedef float complex Complex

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

cdef struct Quartet:
    Lanes re, im

cdef struct Vec:
    double x, y, z

cdef struct Mat:
    Vec x, y, z
