"""The one rule for what a frame may hold, whether a plugin made it or a message brought it."""

from __future__ import annotations

import math

import numpy as np

from doa_tracking.types import Ambiguity, DoaFrame

MAX_CANDIDATES = 10_000
MAX_DURATION_S = 10.0

_MAX_TIME_S = 1e10
_ROUNDING = 1e-3
_FLOAT32 = np.finfo(np.float32)  # what a message can hold
_NUMBERS = (
    *("directions", "strengths", "sigmas", "axis", "frequencies", "ranges", "harmonics"),
    *("duration", "diffuseness", "activity", "level_db", "noise_db"),
)


def frame_fault(frame: DoaFrame) -> str:
    """Why a tracker cannot take the frame without checks of its own; or nothing."""
    return _shape_fault(frame) or _value_fault(frame)


def _shape_fault(frame: DoaFrame) -> str:
    count = np.size(frame.strengths)
    if count > MAX_CANDIDATES:
        return f"there are {count} candidates, where the limit is {MAX_CANDIDATES}"
    shapes: dict[str, list[tuple[int, ...]]] = {
        "strengths": [(count,)],
        "directions": [(count, 3)],
        "sigmas": [(count, 2)],
        "frequencies": [(count,), (0,)],
        "ranges": [(count,), (0,)],
        "axis": [(3,)],
        "harmonics": [(math.isqrt(np.size(frame.harmonics)) ** 2,)],
    }
    for name, allowed in shapes.items():
        if (shape := np.shape(getattr(frame, name))) not in allowed:
            return f"`{name}` has the shape {shape}, not {allowed[0]}"
    return ""


def _value_fault(frame: DoaFrame) -> str:
    numbers = [getattr(frame, name) for name in _NUMBERS]
    if not np.abs(np.concatenate(numbers, axis=None)).max() <= _FLOAT32.max:
        bad = (
            name
            for name, each in zip(_NUMBERS, numbers, strict=True)
            if not np.all(np.abs(each) <= _FLOAT32.max)
        )
        return f"`{next(bad)}` is not finite"
    if not abs(frame.t) < _MAX_TIME_S:
        return f"its time is {frame.t:g} s"
    if not 0 <= frame.duration <= MAX_DURATION_S:
        return f"`duration` is {frame.duration:g} s"
    probabilities = np.append(frame.strengths, (frame.diffuseness, frame.activity))
    if probabilities.min() < -_ROUNDING or probabilities.max() > 1 + _ROUNDING:
        return "`strengths`, `diffuseness` or `activity` lies outside 0 to 1"
    if np.min(frame.sigmas, initial=1) < _FLOAT32.tiny:
        return "one of `sigmas` is not positive"
    if np.concatenate([frame.ranges, frame.frequencies]).min(initial=0) < 0:
        return "one of `ranges` or `frequencies` is negative"
    if frame.ambiguity != Ambiguity.NONE and not np.any(frame.axis):
        return "`ambiguity` is set, but `axis` is zero"
    return ""
