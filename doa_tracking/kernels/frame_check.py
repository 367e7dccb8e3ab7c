"""The twin of `fusion/validation.py`. It passes a plainly sound frame, and leaves any other to that."""

from typing import Any

import cython

from doa_tracking.compiled import plain, twin_of
from doa_tracking.fusion import validation
from doa_tracking.kernels.c_types import Bool, Doubles1, Singles1, Singles2

MAX_TIME_S = cython.declare(cython.double, validation._MAX_TIME_S)
MAX_DURATION_S = cython.declare(cython.double, validation.MAX_DURATION_S)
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
    strengths: Singles1 = frame.strengths
    directions: Singles2 = frame.directions
    sigmas: Singles2 = frame.sigmas
    axis: Doubles1 = frame.axis
    t: float = frame.t
    duration: float = frame.duration
    diffuseness: float = frame.diffuseness
    activity: float = frame.activity
    count = strengths.shape[0]
    sound: Bool = (
        count == directions.shape[0] == sigmas.shape[0] <= validation.MAX_CANDIDATES
        and directions.shape[1] == axis.shape[0] == 3
        and sigmas.shape[1] == 2
        and frame.frequencies.shape == frame.ranges.shape == frame.harmonics.shape == (0,)
        and abs(t) < MAX_TIME_S
        and 0 <= duration <= MAX_DURATION_S
        and 0 <= diffuseness <= 1
        and 0 <= activity <= 1
        and abs(frame.level_db) + abs(frame.noise_db) <= LARGEST
        and 0 < abs(axis[0]) + abs(axis[1]) + abs(axis[2]) <= LARGEST
    )
    for k in range(count if sound else 0):
        size: float = abs(directions[k, 0]) + abs(directions[k, 1]) + abs(directions[k, 2])
        sound &= 0 <= strengths[k] <= 1 and size + sigmas[k, 0] + sigmas[k, 1] <= LARGEST
        sound &= sigmas[k, 0] >= SMALLEST and sigmas[k, 1] >= SMALLEST
    return sound
