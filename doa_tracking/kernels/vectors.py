"""Vectors and matrices in three dimensions, passed by value, and a few functions of one number."""

from math import atan2, cos, exp, floor, log, log1p, pi, sin, sqrt
from typing import Any

import cython

from doa_tracking.kernels.c_types import Bool, Doubles2, Doubles3, Index, Mat, Singles2, Singles3, Vec


@cython.cfunc
def vector(values: Any) -> Vec:
    return listed(values.tolist())


@cython.cfunc
def listed(numbers: Any) -> Vec:
    return Vec(numbers[0], numbers[1], numbers[2])


@cython.cfunc
def row(rows: Doubles2, i: Index) -> Vec:
    return Vec(rows[i, 0], rows[i, 1], rows[i, 2])


@cython.cfunc
def single_row(rows: Singles2, i: Index) -> Vec:
    return Vec(rows[i, 0], rows[i, 1], rows[i, 2])


@cython.cfunc
def row_in(stack: Doubles3, i: Index, j: Index) -> Vec:
    return Vec(stack[i, j, 0], stack[i, j, 1], stack[i, j, 2])


@cython.cfunc
def single_row_in(stack: Singles3, i: Index, j: Index) -> Vec:
    return Vec(stack[i, j, 0], stack[i, j, 1], stack[i, j, 2])


@cython.cfunc
def matrix(stack: Doubles3, i: Index) -> Mat:
    return Mat(row_in(stack, i, 0), row_in(stack, i, 1), row_in(stack, i, 2))


@cython.cfunc
def single_matrix(stack: Singles3, i: Index) -> Mat:
    return Mat(single_row_in(stack, i, 0), single_row_in(stack, i, 1), single_row_in(stack, i, 2))


@cython.cfunc
def set_row(rows: Doubles2, i: Index, v: Vec) -> cython.void:
    rows[i, 0], rows[i, 1], rows[i, 2] = v.x, v.y, v.z


@cython.cfunc
def set_row_in(stack: Doubles3, i: Index, j: Index, v: Vec) -> cython.void:
    stack[i, j, 0], stack[i, j, 1], stack[i, j, 2] = v.x, v.y, v.z


@cython.cfunc
def set_single_row_in(stack: Singles3, i: Index, j: Index, v: Vec) -> cython.void:
    stack[i, j, 0], stack[i, j, 1], stack[i, j, 2] = v.x, v.y, v.z


@cython.cfunc
def set_matrix(stack: Doubles3, i: Index, m: Mat) -> cython.void:
    set_row_in(stack, i, 0, m.x)
    set_row_in(stack, i, 1, m.y)
    set_row_in(stack, i, 2, m.z)


@cython.cfunc
@cython.exceptval(check=False)
def plus(a: Vec, b: Vec, times: float) -> Vec:
    """a + times · b"""
    return Vec(a.x + times * b.x, a.y + times * b.y, a.z + times * b.z)


@cython.cfunc
@cython.exceptval(check=False)
def minus(a: Vec, b: Vec) -> Vec:
    return Vec(a.x - b.x, a.y - b.y, a.z - b.z)


@cython.cfunc
@cython.exceptval(check=False)
def scaled(v: Vec, factor: float) -> Vec:
    return Vec(factor * v.x, factor * v.y, factor * v.z)


@cython.cfunc
def dot(a: Vec, b: Vec) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@cython.cfunc
@cython.exceptval(check=False)
def cross(a: Vec, b: Vec) -> Vec:
    return Vec(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@cython.cfunc
@cython.exceptval(check=False)
def applied(m: Mat, v: Vec) -> Vec:
    """m @ v"""
    return Vec(dot(m.x, v), dot(m.y, v), dot(m.z, v))


@cython.cfunc
@cython.exceptval(check=False)
def combined(v: Vec, m: Mat) -> Vec:
    """v @ m"""
    return plus(plus(scaled(m.x, v.x), m.y, v.y), m.z, v.z)


@cython.cfunc
@cython.exceptval(check=False)
def product(a: Mat, b: Mat) -> Mat:
    return Mat(combined(a.x, b), combined(a.y, b), combined(a.z, b))


@cython.cfunc
@cython.exceptval(check=False)
def diagonal(x: float, y: float, z: float) -> Mat:
    return Mat(Vec(x, 0, 0), Vec(0, y, 0), Vec(0, 0, z))


@cython.cfunc
@cython.exceptval(check=False)
def plus_matrix(a: Mat, b: Mat, times: float) -> Mat:
    return Mat(plus(a.x, b.x, times), plus(a.y, b.y, times), plus(a.z, b.z, times))


@cython.cfunc
@cython.exceptval(check=False)
def plus_outer(m: Mat, v: Vec, times: float) -> Mat:
    """m + times · v vᵀ"""
    return Mat(plus(m.x, v, times * v.x), plus(m.y, v, times * v.y), plus(m.z, v, times * v.z))


@cython.cfunc
def determinant(m: Mat) -> float:
    return dot(m.x, cross(m.y, m.z))


@cython.cfunc
@cython.exceptval(check=False)
def transposed_inverse(m: Mat) -> Mat:
    return plus_matrix(
        diagonal(0, 0, 0), Mat(cross(m.y, m.z), cross(m.z, m.x), cross(m.x, m.y)), 1 / determinant(m)
    )


@cython.cfunc
@cython.exceptval(check=False)
def polar_of(v: Vec, mirror: Bool) -> Vec:
    """As `bearings.polar`."""
    flat = sqrt(v.x * v.x + v.y * v.y)
    return Vec(atan2(v.y, v.x), atan2(abs(v.z) if mirror else v.z, flat), log(sqrt(dot(v, v)) + 1e-9))


@cython.cfunc
@cython.exceptval(check=False)
def tangents(azimuth: float, elevation: float) -> Mat:
    """The unit vectors around the axis, towards it, and outwards."""
    ca, sa, ce, se = cos(azimuth), sin(azimuth), cos(elevation), sin(elevation)
    return Mat(Vec(-sa, ca, 0), Vec(-se * ca, -se * sa, ce), Vec(ce * ca, ce * sa, se))


@cython.cfunc
def wrapped(angle: float) -> float:
    return angle - 2 * pi * floor((angle + pi) / (2 * pi))


@cython.cfunc
def clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@cython.cfunc
@cython.exceptval(check=False)
def confined(v: Vec, low: Vec, high: Vec) -> Vec:
    return Vec(clipped(v.x, low.x, high.x), clipped(v.y, low.y, high.y), clipped(v.z, low.z, high.z))


@cython.cfunc
def log_add_exp(a: float, b: float) -> float:
    return max(a, b) + log1p(exp(-abs(a - b)))
