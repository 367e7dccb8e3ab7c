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
    return "" if _is_plainly_sound(frame) else _shape_fault(frame) or _value_fault(frame)


def _is_plainly_sound(frame: DoaFrame) -> bool:
    """The usual frame, at a quarter of the cost. All that this passes, the full rule passes too."""
    try:
        count = len(frame.strengths)
        shapes = frame.directions.shape, frame.strengths.shape, frame.sigmas.shape, frame.axis.shape
        optional = frame.frequencies.shape, frame.ranges.shape, frame.harmonics.shape
        if shapes != ((count, 3), (count,), (count, 2), (3,)) or optional != ((0,),) * 3 or count > 100:
            return False
        probabilities = [*frame.strengths.tolist(), frame.diffuseness, frame.activity]
        sigmas, axis = frame.sigmas.ravel().tolist(), frame.axis.tolist()
        rest = [*frame.directions.ravel().tolist(), frame.level_db, frame.noise_db]
        return bool(
            math.hypot(*probabilities, *sigmas, *axis, *rest) < 1e30
            and 0 <= min(probabilities) <= max(probabilities) <= 1
            and min(sigmas, default=1) > 1e-30
            and any(axis)
            and abs(frame.t) < _MAX_TIME_S
            and 0 <= frame.duration <= MAX_DURATION_S
        )
    except (AttributeError, TypeError):
        return False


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
