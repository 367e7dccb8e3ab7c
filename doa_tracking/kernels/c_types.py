"""The kernels' types, as Python and mypy see them. c_types.pxi gives Cython their meaning in C.

A plural is a C-contiguous array, and its digit the number of dimensions. Such a view's `base` is its ndarray.
"""

from collections.abc import Callable
from math import atan2, cos, log, sin, sqrt
from typing import Any, NamedTuple, TypeAlias

Bool: TypeAlias = bool
Index: TypeAlias = int
Single: TypeAlias = float
Complex: TypeAlias = complex

Singles1: TypeAlias = Any
Singles2: TypeAlias = Any
Singles3: TypeAlias = Any
Singles4: TypeAlias = Any
Doubles1: TypeAlias = Any
Doubles2: TypeAlias = Any
Doubles3: TypeAlias = Any
Doubles4: TypeAlias = Any
Complexes1: TypeAlias = Any
Complexes2: TypeAlias = Any
Complexes3: TypeAlias = Any
Indices1: TypeAlias = Any
Indices2: TypeAlias = Any
Flags1: TypeAlias = Any
Flags2: TypeAlias = Any

Strided: TypeAlias = Any
"""Complexes3 in any layout."""

Rows: TypeAlias = Any
"""The same, contiguous along its last axis."""

Lanes: TypeAlias = Any
"""Four singles side by side, for a loop that the compiler does not vectorise well by itself."""

lanes: Callable[[Single, Single, Single, Single], Lanes]
splat: Callable[[Single], Lanes]
lane: Callable[[Lanes, int], Single]
load: Callable[[Any], Lanes]
"""From the `cython.address` of the first, as `store` does. Only that one's index is ever checked."""
store: Callable[[Any, Lanes], None]

atan2f, cosf, logf, sinf, sqrtf = atan2, cos, log, sin, sqrt


class Quartet(NamedTuple):
    """Four complex numbers."""

    re: Lanes
    im: Lanes


class Vec(NamedTuple):
    x: float
    y: float
    z: float


class Mat(NamedTuple):
    """By rows."""

    x: Vec
    y: Vec
    z: Vec
