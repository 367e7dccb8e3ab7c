"""Stepping the tracker in stamp order, within a bounded lag. Only stamps tell the time here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.fusion.clock_vote import Strays
from doa_tracking.fusion.frame_counts import ArrayStats, FusionStats, describe_missing_pose, describe_offset
from doa_tracking.fusion.masks import apply_masks
from doa_tracking.fusion.queue import EPSILON_S, FrameQueue, Waiting
from doa_tracking.fusion.tracker_runner import TrackerRunner, Viewpoint
from doa_tracking.fusion.tracking_frame import TrackingFrame
from doa_tracking.fusion.validation import frame_fault
from doa_tracking.geometry import Pose
from doa_tracking.plugin_host import PluginError
from doa_tracking.plugins import Tracker
from doa_tracking.rig.model import Rig
from doa_tracking.rig.poses import PoseSource
from doa_tracking.types import JUMP_S, STEP_S, DoaFrame, Observation, TrackSet

MAX_LAG_S = 0.4
"""By default, how far the newest frame may be ahead of a step that still waits."""
MAX_GAP_S = 3.0
"""Tracks coast through a gap in all arrays up to this long. A longer one is a jump in time."""

_GRACE_S = STEP_S / 2  # a frame that jitter moved just behind its step joins the next one
_AT_REST_S = 10.0  # with no track and no sound for this long, the tracker holds nothing of worth


class Fusion:
    """Frames of all arrays in, in any order; one `TrackSet` out for each multiple of `STEP_S`.

    Malformed frames are dropped here, and what an array `ignore`s is taken out here.

    A step is made once every live array has delivered its frames and their poses are known, or
    else when it is `max_lag` old. A pose that is unknown by then is asked of `latest_poses`. If the tracker
    fails, it is restarted and `PluginError` is raised.
    """

    def __init__(
        self,
        rig: Rig,
        poses: PoseSource,
        max_lag: float = MAX_LAG_S,
        smooth: bool = False,
        latest_poses: PoseSource | None = None,
    ) -> None:
        self.rig = rig
        self.max_lag = max_lag
        self.stats = FusionStats({array.name: ArrayStats() for array in rig.arrays})
        self._poses, self._latest_poses = poses, latest_poses
        self._runner = TrackerRunner(rig, smooth)
        self._strays = Strays(self.stats.arrays)
        self._streams: dict[str, FrameQueue] = {}
        self._clear()

    @property
    def tracker(self) -> Tracker:
        """The running plugin. A reset replaces it."""
        return self._runner.tracker

    def tracker_map(self) -> NDArray | None:
        """The tracker's own activity map, in the world. None if it has none."""
        rows = self.tracker.activity_map() if hasattr(self.tracker, "activity_map") else None
        if rows is None or (to_world := self._frame.to_world) is None:
            return rows
        rows = np.reshape(rows, (-1, 4))
        return np.column_stack([rows[:, :3] @ to_world.rotation.T + to_world.position, rows[:, 3]])

    def add(self, frame: DoaFrame, received: float | None = None) -> list[TrackSet]:
        """The steps that this frame completes.

        `received`, this host's time, only decides between two clocks that equally many arrays keep.
        """
        stream = self._streams.get(frame.array)
        if stream is None:
            self.stats.unknown += 1
            return []
        stream.stats.frames += 1
        if fault := frame_fault(frame):
            stream.stats.malformed += 1
            stream.stats.last_fault = fault
        elif self._fits(frame):
            self._accept(frame)
            return self.poll()
        elif stream.has_seen(frame.t) and frame.array not in self._strays:
            stream.stats.duplicates += 1
        else:
            self._strays.add(frame, stream.latest, self._now)
            return self._follow_majority(frame, received)
        return []

    def poll(self) -> list[TrackSet]:
        """The steps that are ready. Call it when poses may have arrived."""
        steps = []
        while self._started and self._is_ready(self._next_step() * STEP_S):
            steps.append(self._step())
        return steps

    def flush(self) -> list[TrackSet]:
        """Wait no longer, and step through all accepted frames: at the end, or when all is quiet."""
        steps = []
        while any(stream.waiting for stream in self._streams.values()):
            steps.append(self._step())
        return steps

    def reset(self) -> None:
        """Forget the tracks. New ones get new ids. No frame is lost."""
        self.stats.resets += 1
        self._runner.restart()
        self._frame.rejoin()

    def close(self) -> list[TrackSet]:
        """`flush`, and count as dropped the frames that are on another clock."""
        for name in self._streams:
            self._strays.drop(name)
        return self.flush()

    def tune(self, values: Mapping[str, Any]) -> None:
        """Change the tracker's parameters, or raise `UserError` and change nothing."""
        self._runner.tune(values)

    def smoothed(self) -> Iterator[TrackSet]:
        """Every step again, with hindsight and without its observations. Needs `smooth=True`."""
        return self._runner.smoothed()

    def notes(self) -> list[str]:
        """What the tracker has had to assume since its last reset, in sentences."""
        return self._runner.notes()

    def problems(self) -> dict[str, list[str]]:
        """What is wrong with each array now, in sentences."""
        return {name: list(self._problems(name, stream)) for name, stream in self._streams.items()}

    def _clear(self) -> None:
        for stream in self._streams.values():
            stream.stats.discarded += len(stream.waiting)
        self._streams = {a.name: FrameQueue(a, self.stats.arrays[a.name]) for a in self.rig.arrays}
        self._origins: dict[str, NDArray] = {a.name: a.pose.position for a in self.rig.arrays if not a.moves}
        self._frame = TrackingFrame(self.rig, self.stats.arrays)
        self._needed_at = -math.inf  # the last step with a track or a sound
        self._first = math.inf
        self._now = -math.inf  # the newest accepted stamp
        self._stepped: int | None = None

    @property
    def _started(self) -> bool:
        return self._now > -math.inf

    def _next_step(self) -> int:
        return math.ceil((self._first - EPSILON_S) / STEP_S) if self._stepped is None else self._stepped + 1

    def _fits(self, frame: DoaFrame) -> bool:
        if not self._started:
            return True
        reach = self.max_lag + max(frame.duration, STEP_S) + _GRACE_S
        earliest = self._now - reach if self._stepped is None else self._stepped * STEP_S - _GRACE_S
        return earliest < frame.t <= self._now + reach

    def _accept(self, frame: DoaFrame) -> None:
        stream = self._streams[frame.array]
        if stream.has_seen(frame.t):
            stream.stats.duplicates += 1
            return
        self._strays.drop(frame.array)
        stream.insert(apply_masks(frame, stream.array.masks))
        self._first, self._now = min(self._first, frame.t), max(self._now, frame.t)

    def _follow_majority(self, frame: DoaFrame, received: float | None) -> list[TrackSet]:
        live = {name for name, stream in self._streams.items() if self._now - stream.latest <= JUMP_S}
        nearer = received is not None and abs(frame.t - received) + JUMP_S < abs(self._now - received)
        frames = self._strays.overrule(frame.array, live, wins_ties=nearer)
        if not frames:
            return []
        steps = []
        if self._stepped is None:  # a wrong clock merely came first
            self._clear()
        elif not 0 < frames[0].t - self._now <= MAX_GAP_S:
            steps = self.flush()
            self.stats.jumps += 1
            self.reset()
            self._clear()
        for kept in frames:
            self._accept(kept)
        return steps + self.poll()

    def _is_ready(self, t: float) -> bool:
        if t > self._now + STEP_S - EPSILON_S:
            return False
        if self._now - t >= self.max_lag - EPSILON_S:
            return True
        silent_before = self._now - self.max_lag - EPSILON_S
        for stream in self._streams.values():
            if stream.next_end <= t + EPSILON_S and max(stream.latest, self._first) >= silent_before:
                return False
        return not any(
            self._awaits_pose(stream, t) for stream in self._streams.values() if stream.array.moves
        )

    def _awaits_pose(self, stream: FrameQueue, t: float) -> bool:
        if all(self._pose(stream, entry) for entry in stream.due(t)):
            return False
        # A transform that is absent altogether must not keep the other arrays a whole lag behind.
        return not stream.lacks_pose or self._poses(stream.array, t - self.max_lag) is not None

    def _pose(self, stream: FrameQueue, entry: Waiting) -> Pose | None:
        entry.pose = entry.pose or self._poses(stream.array, entry.frame.t - entry.frame.duration / 2)
        return entry.pose

    def _step(self) -> TrackSet:
        self._stepped = self._next_step()
        t = self._stepped * STEP_S
        observations = tuple(self._observations(t))
        self._frame.settle(t)
        if t - self._needed_at > _AT_REST_S:
            self._frame.rejoin()
        elif self._frame.has_left_the_bounds:
            self.reset()
        entered = self._frame.enter(observations)
        self._origins.update((seen.frame.array, seen.pose.position) for seen in entered)
        self.stats.steps += 1
        try:
            tracks = self._runner.step(t, entered, self._viewpoint(), self._frame.to_world)
        except PluginError:
            self.stats.errors += 1
            raise
        if tracks or any(seen.frame.activity > 0.5 for seen in observations):
            self._needed_at = t
        return TrackSet(t, tracks, observations)

    def _observations(self, t: float) -> Iterator[Observation]:
        for stream in self._streams.values():
            for entry in stream.take(t):
                frame, pose = entry.frame, self._pose(stream, entry)
                if pose is None and self._latest_poses:
                    pose = self._latest_poses(stream.array, frame.t - frame.duration / 2)
                stream.lacks_pose = pose is None
                if pose is None:
                    stream.stats.no_pose += 1
                else:
                    yield Observation(frame, pose)

    def _viewpoint(self) -> Viewpoint | None:
        return next(((name, self._origins[name]) for name in self._streams if name in self._origins), None)

    def _problems(self, name: str, stream: FrameQueue) -> Iterator[str]:
        offset = self._strays.offset(name)
        if offset is not None:
            yield describe_offset(offset)
        elif stream.latest == -math.inf:
            yield "no frames have come. Check its input."
        elif self._now - stream.latest > JUMP_S:
            yield f"no frames for {self._now - stream.latest:.1f} s. Check its input and the network."
        if stream.lacks_pose:
            yield describe_missing_pose(stream.array, self.rig)
