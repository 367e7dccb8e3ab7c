"""The one loop from audio to tracks, which the library and the commands drive.

The nodes run its two halves, `FrontEnds` and `Fusion`, with a topic between them.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Iterator

from numpy.typing import ArrayLike

from doa_tracking import plugins
from doa_tracking.calibration.watch.start_times import StartWatch
from doa_tracking.calibration.watch.warning_log import WatchLog
from doa_tracking.errors import UserError
from doa_tracking.frontend.front_ends import FrontEnds
from doa_tracking.frontend.stats import describe_losses
from doa_tracking.fusion import Fusion
from doa_tracking.fusion.frame_counts import describe_drops, describe_missing_pose
from doa_tracking.fusion.interleaver import Interleaver
from doa_tracking.fusion.masks import apply_masks
from doa_tracking.fusion.validation import frame_fault
from doa_tracking.geometry import Pose
from doa_tracking.io.recording import Recording
from doa_tracking.io.samples import BlockMaker
from doa_tracking.rig.model import Rig
from doa_tracking.rig.pushed_poses import PushedPoses
from doa_tracking.types import AudioBlock, DoaFrame, TrackSet

log = logging.getLogger(__name__)

_RECORDED_LAG_S = 2.5  # by how much one array may trail the others in a bag


class Pipeline:
    """Track sources in audio that is still coming.

    A step is returned once every array has been pushed past it, so the size of the blocks changes no
    track. Faults in the input are logged as warnings, to the logger "doa_tracking". A pipeline is for
    one thread.

    Parameters
    ----------
    rig : Rig
        The arrays, their poses, and the methods to use. Its audio files and topics are not used.

    Examples
    --------
    >>> pipeline = dt.Pipeline(rig)
    >>> for step in pipeline.push("m1", t, samples, 16000):
    ...     print(step.t, len(step.tracks))
    >>> last_steps = pipeline.close()
    """

    def __init__(self, rig: Rig) -> None:
        self._poses = PushedPoses(rig)
        self._run = Run(rig, Fusion(rig, self._poses), lag_s=0.4)
        self._run.order.expect(_pose_stream(array.name) for array in rig.arrays if array.frame)
        self._blocks = BlockMaker()
        self._closed = False
        self._warned: dict[str, set[str]] = {array.name: set() for array in rig.arrays}

    def push(self, array: str, t: float, samples: ArrayLike, sample_rate: int) -> list[TrackSet]:
        """Take the next block of one array's audio.

        Parameters
        ----------
        array : str
            The array's name in the rig.
        t : float
            The time of the first sample, in seconds. All arrays must share one clock.
        samples : (samples, channels) array_like
            Any number of samples of all the device's channels. Floats have their full scale at 1, and
            integers at that of their type.
        sample_rate : int
            Of `samples`, in Hz.

        Returns
        -------
        list of TrackSet
            The steps that this block completes, in order of time. There may be none.

        Raises
        ------
        UserError
            If the audio does not fit the array. The pipeline can go on after that.
        """
        self._check(array, t)
        block = self._blocks(self._run.front_ends.array(array), t, samples, sample_rate)
        steps = list(self._run.steps(self._run.frames(block)))
        self._warn_of_first_drops(self._run.front_ends.arrays if steps else [array])
        return steps

    def push_pose(self, array: str, t: float, pose: Pose) -> list[TrackSet]:
        """Say where a moving array was. Poses are interpolated, and steps wait for them.

        Parameters
        ----------
        array : str
            The name of an array that has a `frame` in the rig.
        t : float
            In seconds, on the audio's clock.
        pose : Pose
            That frame's pose in the world. The array's `position` and `rpy_deg` are its mounting within it.

        Returns
        -------
        list of TrackSet
            The steps that waited for this pose.
        """
        self._check(array, t)
        self._poses.add(self._run.front_ends.array(array), t, pose)
        return list(self._run.steps(self._run.order.advance(_pose_stream(array), t)))

    def close(self) -> list[TrackSet]:
        """End the stream, and log what was dropped on the way.

        Returns
        -------
        list of TrackSet
            The steps that still waited for some array.
        """
        if self._closed:
            return []
        self._closed = True
        return [*self._run.steps(self._run.last_frames()), *self._run.last_steps()]

    def _check(self, array: str, t: float) -> None:
        if self._closed:
            raise UserError("this pipeline is closed. Make a new one.")
        if not math.isfinite(t):
            raise UserError(f"array '{array}': the time is {t}. Give it in seconds.")

    def _warn_of_first_drops(self, names: Iterable[str]) -> None:
        """A stream may never be closed, so each array's first fault of each kind is reported at once."""
        for name in names:
            counts, audio = self._run.fusion.stats.arrays[name], self._run.front_ends.stats[name]
            faults = {
                **counts.drops,
                "leaps": counts.leaps,
                "audio": audio.late + audio.duplicates,
                "gaps": audio.gaps + audio.dropouts,
                "jumps": audio.jumps,
            }
            if (kinds := {kind for kind, count in faults.items() if count}) - self._warned[name]:
                self._warned[name] = kinds
                array = self._run.front_ends.array(name)
                _warn(name, [*describe_losses(audio), *describe_drops(counts, array, self._run.fusion.rig)])


def _pose_stream(array: str) -> str:
    return f"{array}/pose"


class Directions:
    """Every array's audio, or its ready-made frames, as frames in order of time."""

    def __init__(self, rig: Rig, lag_s: float = _RECORDED_LAG_S) -> None:
        self.front_ends = FrontEnds(rig.arrays, rig.speed_of_sound)
        self.order = Interleaver(self.front_ends.arrays, lag_s)
        self._speed_of_sound = rig.speed_of_sound
        self._watches: dict[str, WatchLog] = {}

    def frames(self, item: AudioBlock | DoaFrame) -> list[DoaFrame]:
        if isinstance(item, DoaFrame):
            return self.order.add([item])
        made, watch = self.front_ends.push(item), self._watches.get(item.array)
        if watch is None or not watch.watch.serves(item):
            if watch:
                watch.finish()
            array = self.front_ends.array(item.array)
            watch = self._watches[item.array] = WatchLog(array, item, self._speed_of_sound)
        watch.add(item, made)
        return self.order.add(made)

    def last_frames(self) -> list[DoaFrame]:
        frames = []
        for name, front_end in self.front_ends.running.items():
            frames += self.order.add(front_end.flush())
            if name in self._watches:
                self._watches[name].finish()
            _warn(name, [*describe_losses(front_end.stats), *filter(None, [front_end.refusal])])
        return frames + self.order.flush()

    def of(self, recording: Recording) -> Iterator[DoaFrame]:
        for item in recording:
            yield from self.frames(item)
        yield from self.last_frames()


class Run(Directions):
    """Those frames as steps. These come one by one, so that the tracker can be looked at after each."""

    def __init__(self, rig: Rig, fusion: Fusion, lag_s: float = _RECORDED_LAG_S) -> None:
        plugins.check_pairing(rig)
        super().__init__(rig, lag_s)
        self.fusion = fusion
        self._starts = StartWatch(rig)

    def steps(self, frames: Iterable[DoaFrame]) -> Iterator[TrackSet]:
        for frame in frames:
            for step in self.fusion.add(frame):
                self._starts.add(step)
                yield step

    def last_steps(self) -> Iterator[TrackSet]:
        yield from self.fusion.close()
        self._starts.judge()
        for name, problem in self._starts.problems.items():
            _warn(name, [problem])
        rig, stats = self.fusion.rig, self.fusion.stats
        for array in rig.arrays:
            counts = stats.arrays[array.name]
            if counts.no_pose and all(each.frames == each.dropped for each in stats.arrays.values()):
                raise UserError(f"{rig.label}: array '{array.name}': {describe_missing_pose(array, rig)}")
            _warn(array.name, describe_drops(counts, array, rig))
            if not counts.frames:
                log.warning("array '%s' gave no frames. Check its input.", array.name)
        for note in self.fusion.notes():
            log.info("%s", note)
        if stats.jumps:
            log.warning("time jumped %d time(s), and the tracker started anew each time.", stats.jumps)


def usable(rig: Rig, frames: Iterable[DoaFrame]) -> Iterator[DoaFrame]:
    """As a tracker would get them: without malformed frames, and without what an array `ignore`s."""
    masks, warned = {array.name: array.masks for array in rig.arrays}, set()
    for frame in frames:
        if not (fault := frame_fault(frame)):
            yield apply_masks(frame, masks[frame.array])
        elif frame.array not in warned:
            warned.add(frame.array)
            _warn(frame.array, [f"malformed frames are dropped. In the first, {fault}."])


def _warn(array: str, problems: Iterable[str]) -> None:
    for problem in problems:
        log.warning("array '%s': %s", array, problem)
