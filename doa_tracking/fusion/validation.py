"""The one rule for what a frame may hold, whether a plugin made it or a message brought it."""

from __future__ import annotations

import math
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from doa_tracking.types import Ambiguity, DoaFrame

MAX_CANDIDATES = 10_000
MAX_DURATION_S = 10.0

_MAX_TIME_S = 1e10
_ROUNDING = 1e-3
_LARGEST, _LEAST = float(np.finfo(np.float32).max), float(np.finfo(np.float32).tiny)  # in a message
_ARRAYS = ("directions", "strengths", "sigmas", "axis", "frequencies", "ranges", "harmonics")
_SCALARS = ("duration", "diffuseness", "activity", "level_db", "noise_db")
_arrays_of, _scalars_of = attrgetter(*_ARRAYS), attrgetter(*_SCALARS)


def frame_fault(frame: DoaFrame) -> str:
    """Why a tracker cannot take the frame without checks of its own; or nothing."""
    arrays = list(map(np.asarray, _arrays_of(frame)))
    return _shape_fault(*arrays) or _value_fault(frame, arrays)


def _shape_fault(
    directions: NDArray,
    strengths: NDArray,
    sigmas: NDArray,
    axis: NDArray,
    frequencies: NDArray,
    ranges: NDArray,
    harmonics: NDArray,
) -> str:
    count = strengths.size
    if count > MAX_CANDIDATES:
        return f"there are {count} candidates, where the limit is {MAX_CANDIDATES}"
    for name, shape, expected in (
        ("strengths", strengths.shape, (count,)),
        ("directions", directions.shape, (count, 3)),
        ("sigmas", sigmas.shape, (count, 2)),
        ("frequencies", frequencies.shape, (count,)),
        ("ranges", ranges.shape, (count,)),
        ("axis", axis.shape, (3,)),
        ("harmonics", harmonics.shape, (math.isqrt(harmonics.size) ** 2,)),
    ):
        if shape != expected and not (shape == (0,) and name in ("frequencies", "ranges")):
            return f"`{name}` has the shape {shape}, not {expected}"
    return ""


def _value_fault(frame: DoaFrame, arrays: list[NDArray]) -> str:
    numbers = [*arrays, np.array(_scalars_of(frame))]
    if not np.abs(np.concatenate(numbers, axis=None)).max() <= _LARGEST:
        bad = (name for name in _ARRAYS + _SCALARS if not np.all(np.abs(getattr(frame, name)) <= _LARGEST))
        return f"`{next(bad)}` is not finite"
    if not abs(frame.t) < _MAX_TIME_S:
        return f"its time is {frame.t:g} s"
    if not 0 <= frame.duration <= MAX_DURATION_S:
        return f"`duration` is {frame.duration:g} s"
    # As lists, since a frame holds so few numbers that NumPy's calls would cost more.
    strengths, sigmas, axis, frequencies, ranges = [each.ravel().tolist() for each in arrays[1:6]]
    probabilities = [*strengths, frame.diffuseness, frame.activity]
    if min(probabilities) < -_ROUNDING or max(probabilities) > 1 + _ROUNDING:
        return "`strengths`, `diffuseness` or `activity` lies outside 0 to 1"
    if min(sigmas, default=1) < _LEAST:
        return "one of `sigmas` is not positive"
    if min(ranges + frequencies, default=0) < 0:
        return "one of `ranges` or `frequencies` is negative"
    if frame.ambiguity != Ambiguity.NONE and not any(axis):
        return "`ambiguity` is set, but `axis` is zero"
    return ""
