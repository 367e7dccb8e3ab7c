"""The twin of `fusion/validation.py`. It only passes a plainly sound frame, and leaves every other to that."""

from typing import Any

import cython

from doa_tracking.compiled import plain, twin_of
from doa_tracking.fusion import validation
from doa_tracking.kernels.arrays import doubles
from doa_tracking.kernels.c_types import Bool, Doubles1, Index

LARGEST = cython.declare(cython.double, validation._FLOAT32.max)
SMALLEST = cython.declare(cython.double, validation._FLOAT32.tiny)


@twin_of(validation.frame_fault)
def frame_fault(frame: Any) -> Any:
    try:
        if is_sound(frame):
            return ""
    except (AttributeError, TypeError, ValueError):  # lists, or other shapes and types
        pass
    return plain(validation.frame_fault)(frame)


@cython.cfunc
def is_sound(frame: Any) -> Bool:
    count = len(frame.strengths)
    return (
        count <= validation.MAX_CANDIDATES
        and frame.strengths.shape == (count,)
        and frame.directions.shape == (count, 3)
        and frame.sigmas.shape == (count, 2)
        and frame.axis.shape == (3,)
        and frame.frequencies.shape == frame.ranges.shape == frame.harmonics.shape == (0,)
        and abs(frame.t) < validation._MAX_TIME_S
        and 0 <= frame.duration <= validation.MAX_DURATION_S
        and 0 <= frame.diffuseness <= 1
        and 0 <= frame.activity <= 1
        and abs(frame.level_db) + abs(frame.noise_db) <= LARGEST
        and 0 < sum(map(abs, frame.axis.tolist())) <= LARGEST
        and (not count or has_sound_candidates(frame))
    )


@cython.cfunc
def has_sound_candidates(frame: Any) -> Bool:
    return (
        is_within(frame.strengths, 0, 1)
        and is_within(frame.directions, -LARGEST, LARGEST)
        and is_within(frame.sigmas, SMALLEST, LARGEST)
    )


@cython.cfunc
def is_within(values: Any, low: float, high: float) -> Bool:
    view: Doubles1 = doubles(values).ravel()
    inside: Index = 0
    for i in range(view.shape[0]):
        inside += low <= view[i] <= high
    return inside == view.shape[0]
