"""How sources move: they stand, walk, run or fly, and change between these."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.imm import ModelSet, MotionModel

STILL = 0
BIRTH_PROBABILITIES = (0.55, 0.37, 0.06, 0.02)

_MODELS = (
    MotionModel(acceleration=0.0, speed=0.4, vertical=0.07, sway=0.03),
    MotionModel(acceleration=1.4, speed=0.4, damping_per_s=0.2, vertical=0.07),
    MotionModel(acceleration=15.0, speed=1.5, damping_per_s=0.1, vertical=0.02),
    MotionModel(acceleration=150.0, speed=6.0, damping_per_s=0.05, vertical=0.3),
)
"""Accelerations are relative to a walker's."""
_RATES = (
    (0.0, 0.1, 0.003, 0.0),
    (0.18, 0.0, 0.015, 0.0),
    (0.02, 0.5, 0.0, 0.02),
    (0.0, 0.0, 0.3, 0.0),
)
# Nothing shows a silent source speeding up. One that does is found again by the initiator.
_SILENT_RATES = (
    (0.0, 0.0, 0.0, 0.0),
    (0.6, 0.0, 0.0, 0.0),
    (0.0, 0.5, 0.0, 0.0),
    (0.0, 0.0, 0.5, 0.0),
)
_TOP_SPEEDS = np.array([np.inf, 1.3, 5.0, np.inf])
_PROMOTION_PER_S = 3.0  # the rate at which a source at twice a mode's top speed leaves for the next
_CREEPING = 0.2  # m/s
_STOPPING_PER_S = 4.0
_STOPPED = np.eye(len(_MODELS))[STILL]


def by_speed(switches: NDArray, speeds: NDArray, silent: NDArray, dt: float) -> NDArray:
    """Each track's switching probabilities, given its speed.

    A turn takes an acceleration that grows with the speed, so a fast source does not stay in a gentle
    mode, however straight it has run. And a creeping one is only noise, not to be carried through a pause.
    """
    speeds = speeds[:, None, None]
    rising = switches * -np.expm1(-_PROMOTION_PER_S * dt * np.maximum(speeds / _TOP_SPEEDS - 1, 0))
    switches = switches - rising + np.roll(rising, 1, axis=-1)
    stopping = silent * -np.expm1(-_STOPPING_PER_S * dt * np.exp(-((speeds / _CREEPING) ** 2)))
    return switches + stopping * (_STOPPED - switches)


@lru_cache(maxsize=16)
def model_set(acceleration: float, level: bool, silent: bool) -> ModelSet:
    """For walkers of this acceleration density. With `level`, sources keep their height."""
    models = (
        replace(model, acceleration=acceleration * model.acceleration, vertical=model.vertical * (not level))
        for model in _MODELS
    )
    return ModelSet(tuple(models), _SILENT_RATES if silent else _RATES)
