"""Leaps in one array's poses: steps that are outliers among the steps before them (a Hampel filter)."""

from __future__ import annotations

import math
from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from doa_tracking.fusion.frame_counts import ArrayStats
from doa_tracking.geometry import Pose, rotation_vector, turn_about
from doa_tracking.types import STEP_S

BRIDGE_S = 0.6
"""A leap that has not been taken back after this long has come to stay."""

# Off the steady course within one step. No robot changes its speed by 2.4 m/s or 500°/s so fast.
MIN_LEAP = np.array([0.12, math.radians(25)])
_MIN_SCATTERS = 6.0  # nor is it a leap where the poses always scatter so
_WINDOW, _MIN_WINDOW = 9, 3
_MAX_STEPS = 3  # interpolation spreads a leap over these; what goes on for longer is motion
_MAX_GAP_S = 0.5


class LeapBridge:
    """Gives poses that follow the source's motion, but not its leaps."""

    def __init__(self, stats: ArrayStats) -> None:
        self.shim: Pose | None = None
        """Takes the source's poses to where they were before its leaps. None while that is no change."""
        self._stats = stats
        self._last: tuple[float, Pose] | None = None
        self._rates: deque[list[float]] = deque(maxlen=_WINDOW)
        self._leaping = 0
        self._before: Pose | None = None
        self._leapt_at = 0.0

    def follow(self, t: float, pose: Pose, judged: bool = True) -> Pose:
        """Unless `judged`, the pose is known to lag, and its steps say nothing."""
        if self._last and 0 <= t - self._last[0] < STEP_S / 2:  # an estimator with short frames
            return self._shimmed(pose)
        last, self._last = self._last, (t, pose) if judged else None
        if last and judged and 0 < t - last[0] <= _MAX_GAP_S:
            self._judge(t, t - last[0], last[1], pose)
        else:
            self._rates.clear()
            self._leaping = 0
        return self._shimmed(pose)

    def forget(self) -> None:
        self.shim = self._last = None

    def is_settled(self, t: float) -> bool:
        return self.shim is not None and t - self._leapt_at > BRIDGE_S

    def _shimmed(self, pose: Pose) -> Pose:
        return self.shim @ pose if self.shim else pose

    def _judge(self, t: float, dt: float, last: Pose, pose: Pose) -> None:
        step = np.concatenate(
            [pose.position - last.position, rotation_vector(last.rotation.T @ pose.rotation)]
        )
        usual = self._course_if_left(step / dt)
        self._rates.append((step / dt).tolist())
        if usual is None:
            if 0 < self._leaping <= _MAX_STEPS:
                self._land(pose)
            self._leaping = 0
            return
        self._leaping += 1
        if self._leaping == 1:
            self._before = self.shim
        if self._leaping > _MAX_STEPS:
            self.shim = self._before
            return
        expected = Pose(last.position + dt * usual[:3], last.rotation @ turn_about(dt * usual[3:]))
        self.shim, self._leapt_at = self._shimmed(expected) @ pose.inverse(), t

    def _course_if_left(self, rate: NDArray) -> NDArray | None:
        """The usual velocity and rate of turn, if `rate` is an outlier."""
        if len(self._rates) < _MIN_WINDOW:
            return None
        usual = np.array([median(column) for column in zip(*self._rates, strict=True)])
        off = _sizes(rate - usual) * STEP_S
        if (off <= MIN_LEAP).all():
            return None
        scatter = np.median(_sizes(np.array(self._rates) - usual), axis=0) * STEP_S
        return usual if (off > np.maximum(MIN_LEAP, _MIN_SCATTERS * scatter)).any() else None

    def _land(self, pose: Pose) -> None:
        metres, angle = apart(self._before @ pose if self._before else pose, self._shimmed(pose))
        self._stats.leaps += 1
        self._stats.last_leap = metres, math.degrees(angle)
        if (apart(pose, self._shimmed(pose)) < MIN_LEAP).all():  # it has leapt back
            self.shim = None


def apart(first: Pose, second: Pose) -> NDArray:
    """The distance and the angle between two poses."""
    turn = rotation_vector(first.rotation.T @ second.rotation)
    return np.array([math.dist(first.position, second.position), math.hypot(*turn)])


def _sizes(rates: NDArray) -> NDArray:
    return np.sqrt((rates**2).reshape(*rates.shape[:-1], 2, 3).sum(-1))
