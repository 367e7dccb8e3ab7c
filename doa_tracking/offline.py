"""The offline driver: a recording through the same front ends and fusion that the nodes run."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator

from doa_tracking import plugins
from doa_tracking.errors import UserError
from doa_tracking.frontend import FrontEnd
from doa_tracking.frontend.masks import apply_masks
from doa_tracking.frontend.stats import CHANNEL_FAULTS
from doa_tracking.io.recording import AudioBlock, Recording
from doa_tracking.pipeline import Fusion
from doa_tracking.pipeline.sorting import interleave
from doa_tracking.pipeline.stats import describe_missing_pose, describe_offset
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.types import ChannelState, DoaFrame, TrackSet

__all__ = ["AudioBlock", "Recording", "frames", "track"]

log = logging.getLogger(__name__)

Watcher = Callable[[TrackSet, plugins.Tracker], None]


def frames(rig: Rig, recording: Recording) -> Iterator[DoaFrame]:
    """Every array's frames, in order of time. Faults in the audio are logged as warnings."""
    return interleave(_estimate(rig, recording))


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
        for step in _fuse(fusion, frames(rig, recording)):
            if watch:
                watch(step, fusion.tracker)
            if not smooth:
                yield step
        if smooth:
            yield from fusion.smoothed()

    return steps()


def _fuse(fusion: Fusion, ordered: Iterable[DoaFrame]) -> Iterator[TrackSet]:
    for frame in ordered:
        yield from fusion.add(frame)
    yield from fusion.close()
    _report_fusion(fusion)


def _estimate(rig: Rig, recording: Recording) -> Iterator[list[DoaFrame]]:
    """Each item's frames."""
    arrays = {array.name: array for array in rig.arrays}
    front_ends: dict[str, FrontEnd] = {}
    reported: set[tuple[str, int, ChannelState]] = set()
    for item in recording:
        array = arrays[item.array]
        if isinstance(item, DoaFrame):
            yield [apply_masks(item, array.masks)]
            continue
        if item.array not in front_ends or front_ends[item.array].sample_rate != item.sample_rate:
            front_ends[item.array] = FrontEnd(array, item.sample_rate, rig.speed_of_sound)
        made = front_ends[item.array].process(item.t, item.samples)
        _report_channels(array, made, reported)
        yield made
    for front_end in front_ends.values():
        yield front_end.flush()
        _report_stream(front_end)


def _report_channels(
    array: ArrayConfig, made: list[DoaFrame], reported: set[tuple[str, int, ChannelState]]
) -> None:
    for frame in (frame for frame in made if any(frame.channels)):
        for channel, state in zip(array.channels, frame.channels, strict=False):
            if state and (array.name, channel, state) not in reported:
                reported.add((array.name, channel, state))
                fault = CHANNEL_FAULTS[state]
                log.warning("array '%s', at %.1f s: channel %d %s.", array.name, frame.t, channel, fault)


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
            (counts.malformed, "they are malformed."),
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
