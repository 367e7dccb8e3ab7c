"""The offline driver: a recording through the same front ends and fusion that the nodes run."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator

from doa_tracking import plugins
from doa_tracking.calibration.watch.start_times import StartWatch
from doa_tracking.calibration.watch.warning_log import WatchLog
from doa_tracking.errors import UserError
from doa_tracking.frontend import FrontEnd
from doa_tracking.fusion import Fusion
from doa_tracking.fusion.frame_counts import describe_missing_pose, describe_offset
from doa_tracking.fusion.interleaver import interleave
from doa_tracking.fusion.masks import apply_masks
from doa_tracking.fusion.validation import frame_fault
from doa_tracking.io.recording import AudioBlock, Recording
from doa_tracking.rig.model import Rig
from doa_tracking.types import DoaFrame, TrackSet

__all__ = ["AudioBlock", "Recording", "frames", "track"]

log = logging.getLogger(__name__)

Watcher = Callable[[TrackSet, plugins.Tracker], None]


def frames(rig: Rig, recording: Recording) -> Iterator[DoaFrame]:
    """Every array's frames, in order of time, without what it `ignore`s. Faults are logged as warnings."""
    masks = {array.name: array.masks for array in rig.arrays}
    return (
        apply_masks(frame, masks[frame.array])
        for frame in _well_formed(interleave(_estimate(rig, recording)))
    )


def track(
    rig: Rig, recording: Recording, smooth: bool = False, watch: Watcher | None = None
) -> Iterator[TrackSet]:
    """The tracks at every step. Dropped frames are logged as warnings.

    With `smooth`, the steps come once the recording has ended, and without their observations.
    `watch` is shown each step of the forward pass, and the tracker.
    """
    plugins.check_pairing(rig)
    fusion = Fusion(rig, recording.poses, smooth=smooth)

    def steps() -> Iterator[TrackSet]:
        for step in _fuse(fusion, interleave(_estimate(rig, recording))):
            if watch:
                watch(step, fusion.tracker)
            if not smooth:
                yield step
        if smooth:
            yield from fusion.smoothed()

    return steps()


def _fuse(fusion: Fusion, ordered: Iterable[DoaFrame]) -> Iterator[TrackSet]:
    starts = StartWatch(fusion.rig)
    for frame in ordered:
        for step in fusion.add(frame):
            starts.add(step)
            yield step
    yield from fusion.close()
    starts.judge()
    for name, problem in starts.problems.items():
        log.warning("array '%s': %s", name, problem)
    _report_fusion(fusion)


def _well_formed(ordered: Iterable[DoaFrame]) -> Iterator[DoaFrame]:
    warned: set[str] = set()
    for frame in ordered:
        if not (fault := frame_fault(frame)):
            yield frame
        elif frame.array not in warned:
            warned.add(frame.array)
            log.warning("array '%s': malformed frames are dropped. In the first, %s.", frame.array, fault)


def _estimate(rig: Rig, recording: Recording) -> Iterator[list[DoaFrame]]:
    """Each item's frames."""
    arrays = {array.name: array for array in rig.arrays}
    front_ends: dict[str, FrontEnd] = {}
    logs: dict[str, WatchLog] = {}
    for item in recording:
        array = arrays[item.array]
        if isinstance(item, DoaFrame):
            yield [item]
            continue
        if item.array not in front_ends or front_ends[item.array].sample_rate != item.sample_rate:
            front_ends[item.array] = FrontEnd(array, item.sample_rate, rig.speed_of_sound)
        made = front_ends[item.array].process(item.t, item.samples, item.playback)
        if item.array not in logs or not logs[item.array].watch.serves(item):
            if item.array in logs:
                logs[item.array].finish()
            logs[item.array] = WatchLog(array, item, rig.speed_of_sound)
        logs[item.array].add(item, made)
        yield made
    for name, front_end in front_ends.items():
        yield front_end.flush()
        logs[name].finish()
        _report_stream(front_end)


def _report_stream(front_end: FrontEnd) -> None:
    name, stats = front_end.array.name, front_end.stats
    if stats.gaps:
        log.warning("array '%s': %.2f s of audio is missing, in %d gap(s).", name, stats.lost_s, stats.gaps)
    if stats.jumps:
        log.warning("array '%s': its stamps jump %d time(s) by over a second.", name, stats.jumps)
    if stats.duplicates or stats.late:
        log.warning(
            "array '%s': dropped %d duplicate and %d late blocks.", name, stats.duplicates, stats.late
        )
    if front_end.refusal:
        log.warning("array '%s': %s", name, front_end.refusal)


def _report_fusion(fusion: Fusion) -> None:
    rig, stats = fusion.rig, fusion.stats
    for array in rig.arrays:
        counts = stats.arrays[array.name]
        no_pose = describe_missing_pose(array, rig)
        if counts.no_pose and all(a.frames == a.dropped for a in stats.arrays.values()):
            raise UserError(f"{rig.path}: array '{array.name}': {no_pose}")
        for count, reason in (
            (counts.late + counts.wrong_clock + counts.discarded, describe_offset(counts.clock_offset)),
            (counts.no_pose, no_pose),
            (counts.duplicates, "they are duplicates."),
            (counts.malformed, f"they are malformed. In the last, {counts.last_fault}."),
        ):
            if count:
                log.warning(
                    "array '%s': dropped %d of %d frames: %s", array.name, count, counts.frames, reason
                )
        if not counts.frames:
            log.warning("array '%s' gave no frames. Check its input.", array.name)
    for note in fusion.notes():
        log.info("%s", note)
    if stats.jumps:
        log.warning("time jumped %d time(s), and the tracker started anew each time.", stats.jumps)
