"""The poses of arrays that ride on a `frame`, where the caller gives them in place of tf2."""

from __future__ import annotations

import bisect

import numpy as np

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import HOLD_S, Trajectory, recorded_poses

_KEPT_S = 5.0  # before the latest time that was asked for


class PushedPoses:
    """A `PoseSource`. A file of poses counts from t = 0, as it does beside audio files."""

    def __init__(self, rig: Rig) -> None:
        self._from_rig = recorded_poses(rig)
        self._pushed: dict[str, tuple[list[float], list[Pose]]] = {
            array.name: ([], []) for array in rig.arrays if array.frame
        }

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
        times, poses = self._pushed[array.name]
        first, last = bisect.bisect_left(times, t), bisect.bisect_right(times, t)
        times[first:last] = [t]
        poses[first:last] = [Pose(np.array(pose.position, float), np.array(pose.rotation, float))]

    def __call__(self, array: ArrayConfig, t: float) -> Pose | None:
        if array.name not in self._pushed:
            return self._from_rig(array, t, 0.0)
        times, poses = self._pushed[array.name]
        stale = max(bisect.bisect(times, t - _KEPT_S) - 1, 0)
        del times[:stale], poses[:stale]
        if not times or not times[0] - HOLD_S <= t <= times[-1] + HOLD_S:
            return None
        after = bisect.bisect(times, t)
        near = slice(max(after - 1, 0), after + 1)
        carrier = Trajectory.through(times[near], poses[near]).at(t)
        return carrier @ array.pose if carrier else None


def _is_rigid(pose: Pose) -> bool:
    position, rotation = np.asarray(pose.position, float), np.asarray(pose.rotation, float)
    if position.shape != (3,) or rotation.shape != (3, 3) or not np.isfinite(position).all():
        return False
    return bool(np.abs(rotation @ rotation.T - np.eye(3)).max() < 1e-3 and np.linalg.det(rotation) > 0)
