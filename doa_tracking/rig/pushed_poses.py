"""The poses of arrays that ride on a `frame`, where the caller gives them in place of tf2."""

from __future__ import annotations

import array as packed
import bisect
import math

import numpy as np

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose, rotation_vector, turn_about
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import HOLD_S, recorded_poses

MAX_AHEAD_S = 120.0
"""Once poses have come for this long with no audio of their array, the older ones go."""
MAX_POSES = 100_000
"""Before its first audio, a whole trajectory may be pushed, up to this many."""

_KEPT_S = 5.0  # before the latest time that was asked for
_WIDTH = 12  # a position and a rotation


class PushedPoses:
    """A `PoseSource`. A file of poses counts from t = 0, as it does beside audio files."""

    def __init__(self, rig: Rig) -> None:
        self._from_rig = recorded_poses(rig)
        self._pushed = {array.name: _History() for array in rig.arrays if array.frame}

    def add(self, array: ArrayConfig, t: float, pose: Pose) -> None:
        where = f"array '{array.name}'"
        if array.name not in self._pushed:
            raise UserError(
                f"{where} has its pose from the rig. To push poses, add `frame: base_link` to it."
            )
        if not isinstance(pose, Pose) or not _is_rigid(pose):
            raise UserError(
                f"{where}: that is no pose. Make one with Pose.from_rpy_deg or Pose.from_quaternion, from"
                " finite numbers."
            )
        self._pushed[array.name].add(t, pose)

    def __call__(self, array: ArrayConfig, t: float) -> Pose | None:
        if array.name not in self._pushed:
            return self._from_rig(array, t, 0.0)
        carrier = self._pushed[array.name].at(t)
        return carrier @ array.pose if carrier else None


class _History:
    def __init__(self) -> None:
        self._times, self._values = packed.array("d"), packed.array("d")
        self._asked = self._added = -math.inf
        self._kept_from = math.inf  # how far the poses had come when they were last asked for, or cut

    def add(self, t: float, pose: Pose) -> None:
        times = self._times
        if t < min(self._asked, self._added) - _KEPT_S:  # time has started again
            self._drop(len(times))
            self._asked, self._kept_from = -math.inf, t
        first, last = bisect.bisect_left(times, t), bisect.bisect_right(times, t)
        times[first:last] = packed.array("d", [t])
        numbers = [*np.ravel(pose.position).tolist(), *np.ravel(pose.rotation).tolist()]
        self._values[_WIDTH * first : _WIDTH * last] = packed.array("d", numbers)
        # It takes two stamps in a row, so that one wild stamp costs no pose. They go in batches.
        front, self._added = min(t, self._added), t
        if self._kept_from < front - MAX_AHEAD_S - _KEPT_S:
            self._kept_from = front - MAX_AHEAD_S
            self._drop(bisect.bisect(times, self._kept_from))
        elif len(times) > MAX_POSES:
            self._drop(MAX_POSES // 100)

    def at(self, t: float) -> Pose | None:
        times, self._asked, self._kept_from = self._times, t, max(t, self._added)
        if (stale := bisect.bisect(times, t - _KEPT_S) - 1) > len(times) // 4:
            self._drop(stale)
        if not times or not times[0] - HOLD_S <= t <= times[-1] + HOLD_S:
            return None
        after = bisect.bisect(times, t)
        if after in (0, len(times)):
            return self._pose(max(after - 1, 0))
        first, second = self._pose(after - 1), self._pose(after)
        share = (t - times[after - 1]) / (times[after] - times[after - 1])
        turn = turn_about(share * rotation_vector(first.rotation.T @ second.rotation))
        return Pose(first.position + share * (second.position - first.position), first.rotation @ turn)

    def _pose(self, index: int) -> Pose:
        numbers = np.array(self._values[_WIDTH * index : _WIDTH * (index + 1)])
        return Pose(numbers[:3], numbers[3:].reshape(3, 3))

    def _drop(self, count: int) -> None:
        del self._times[:count], self._values[: _WIDTH * count]


def _is_rigid(pose: Pose) -> bool:
    position, rotation = np.asarray(pose.position, float), np.asarray(pose.rotation, float)
    if position.shape != (3,) or rotation.shape != (3, 3) or not np.isfinite(position).all():
        return False
    return bool(np.abs(rotation @ rotation.T - np.eye(3)).max() < 1e-3 and np.linalg.det(rotation) > 0)
