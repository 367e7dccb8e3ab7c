"""The frame that the tracker works in. It is the world, except that it never jumps.

When a localiser corrects a robot's pose, all that the robot has heard moves with it. So the tracker is given
poses that stay continuous, and its tracks are taken to the world as that is now. Where some arrays stand in
the room, or ride on another robot, they hold the tracks in place, and the corrected pose is simply used.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from doa_tracking.fusion.frame_counts import ArrayStats
from doa_tracking.fusion.leaps import MIN_LEAP, LeapBridge, apart
from doa_tracking.geometry import Pose, rotation_vector, turn_about
from doa_tracking.rig.model import Rig
from doa_tracking.rig.odometry import CarriedPose
from doa_tracking.types import STEP_S, Observation, Track, changed

# `bounds` and `source_height` are the world's, so with them this frame creeps back, far slower than a walk.
_RETURN_S = 30.0
_MAX_OFF_BOUNDS = np.array([1.5, np.radians(30)])


class TrackingFrame:
    def __init__(self, rig: Rig, stats: Mapping[str, ArrayStats]) -> None:
        self.to_world: Pose | None = None
        """This frame's pose in the world. None while they are one."""
        self._bridges = {array.name: LeapBridge(stats[array.name]) for array in rig.arrays if array.moves}
        self._all_move = len(self._bridges) == len(rig.arrays)
        self._bounded = rig.bounds is not None
        self._tied = self._bounded or rig.source_height is not None
        self._odom_frames: dict[str, str] = {}
        self._shared_odom = ""
        self._correction = Pose()
        self._latest: dict[str, Pose] = {}  # in the odometry's frame if they share one, or else in the world

    def enter(self, observations: Sequence[Observation]) -> Sequence[Observation]:
        """One step's observations, posed in this frame."""
        if not self._bridges or not observations:
            return observations
        self._follow_correction(observations)
        bridged = [self._bridged(seen) for seen in observations]
        if self._tied and self.to_world:
            self._creep_back(self.to_world, observations[-1].pose)
        entry = self._correction if self._shared_odom else None
        if self.to_world:
            entry = self.to_world.inverse() @ self._correction
        poses = [entry @ pose for pose in bridged] if entry else bridged
        return [Observation(seen.frame, pose) for seen, pose in zip(observations, poses, strict=True)]

    def settle(self, t: float) -> None:
        """Between steps: accept the leaps that have lasted."""
        settled = [name for name, bridge in self._bridges.items() if bridge.is_settled(t)]
        if not settled:
            return
        shim = self._bridges[settled[0]].shim
        assert shim is not None
        if self._all_move and all(self._leapt_by(name, shim) for name in self._latest):
            settled = list(self._bridges)
            self._move(self._correction @ shim.inverse() @ self._correction.inverse())
        for name in settled:
            self._bridges[name].shim = None

    @property
    def has_left_the_bounds(self) -> bool:
        """Whether the rig's `bounds` are too far out, in this frame, to go on."""
        if not (self._bounded and self.to_world and self._latest):
            return False
        pose = self._correction @ next(iter(self._latest.values()))
        return bool((apart(pose, self.to_world.inverse() @ pose) > _MAX_OFF_BOUNDS).any())

    def rejoin(self) -> None:
        """Become the world again, when the tracker holds nothing that this would upset."""
        self.to_world = None

    def _follow_correction(self, observations: Sequence[Observation]) -> None:
        for seen in observations:
            self._odom_frames[seen.frame.array] = getattr(seen.pose, "odom_frame", "")
        frames = set(self._odom_frames.values())
        shared = frames.pop() if self._all_move and len(frames) == 1 else ""
        newest = max(observations, key=lambda seen: seen.frame.t).pose
        correction = newest.correction if shared and isinstance(newest, CarriedPose) else Pose()
        if shared != self._shared_odom:
            self._shared_odom = shared
            self._latest.clear()
            for bridge in self._bridges.values():
                bridge.forget()
        elif shared and not _same(correction, self._correction):
            self._move(correction @ self._correction.inverse())
        self._correction = correction

    def _bridged(self, seen: Observation) -> Pose:
        frame, pose = seen.frame, seen.pose
        if frame.array not in self._bridges:
            return pose
        held = isinstance(pose, CarriedPose) and pose.held
        if self._shared_odom and isinstance(pose, CarriedPose):
            pose = pose.correction.inverse() @ pose
        self._latest[frame.array] = pose
        return self._bridges[frame.array].follow(frame.t - frame.duration / 2, pose, judged=not held)

    def _leapt_by(self, name: str, shim: Pose) -> bool:
        own, pose = self._bridges[name].shim, self._latest[name]
        return own is not None and bool((apart(own @ pose, shim @ pose) < MIN_LEAP).all())

    def _move(self, change: Pose) -> None:
        moved = change @ self.to_world if self.to_world else change
        # Through the rotation vector, or days of products would wear the matrix out of true.
        self.to_world = Pose(moved.position, turn_about(rotation_vector(moved.rotation)))

    def _creep_back(self, to_world: Pose, array: Pose) -> None:
        """It turns about the array, since the world's origin may be far away."""
        kept, inside = 1 - STEP_S / _RETURN_S, (to_world.inverse() @ array).position
        rotation = turn_about(kept * rotation_vector(to_world.rotation))
        self.to_world = Pose(inside + kept * (array.position - inside) - rotation @ inside, rotation)


def track_in_world(track: Track, to_world: Pose) -> Track:
    rotation, both = to_world.rotation, np.kron(np.eye(2), to_world.rotation)
    return changed(
        track,
        position=None if track.position is None else rotation @ track.position + to_world.position,
        velocity=rotation @ track.velocity,
        covariance=both @ track.covariance @ both.T,
        origin=rotation @ track.origin + to_world.position,
        direction=rotation @ track.direction,
    )


def _same(first: Pose, second: Pose) -> bool:
    return np.array_equal(first.position, second.position) and np.array_equal(first.rotation, second.rotation)
