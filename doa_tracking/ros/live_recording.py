"""Some seconds of a rig's live input as a `Recording`, for the commands that work on recordings.

Sound cards need no ROS, so it is imported only for a rig with topics or tf2 frames.
"""

from __future__ import annotations

import dataclasses
import logging
import statistics
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from typing import Protocol

from tqdm import tqdm

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.cards import Card
from doa_tracking.io.recording import Recording
from doa_tracking.rig.load import rig_files
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import PoseSource, recorded_poses
from doa_tracking.ros import missing
from doa_tracking.types import AudioBlock, DoaFrame

log = logging.getLogger(__name__)

Item = AudioBlock | DoaFrame

MAX_SECONDS = 600.0
"""It is all held in memory."""
PATIENCE_S = 15.0
"""Enough for discovery, and for an `audio_info` that comes every 5 s."""
_POLL_S = 0.05


class _Input(Protocol):
    @property
    def problem(self) -> str: ...


def record_live(rig: Rig, seconds: float, patience: float = PATIENCE_S) -> Recording:
    """Wait up to `patience` for every array's `topic`, `odas_topic` or `device`, and then record.

    An array that names none of them is expected on `<array>/audio`. One that gives nothing is logged and
    left out; if none gives anything, that is a `UserError`.
    """
    if not 0 < seconds <= MAX_SECONDS:
        raise UserError(f"cannot listen for {seconds:g} s. Choose a time of up to {MAX_SECONDS:g} s.")
    heard: list[Item] = []
    with ExitStack() as stack:
        inputs: dict[str, _Input] = {}
        wait: Callable[[float], None] = time.sleep
        clock: Callable[[], float] = time.time
        frame_poses: PoseSource | None = None
        if any(array.device is None or array.frame for array in rig.arrays):
            if missing():
                raise UserError(f"cannot listen to topics or tf2: {missing()}. Give audio files, or --bag.")
            from doa_tracking.ros.topic_recorder import TopicRecorder

            recorder = stack.enter_context(closing(TopicRecorder(rig, heard.append)))
            inputs.update(recorder.inputs)
            wait, clock, frame_poses = recorder.spin, recorder.seconds, recorder.poses
        for array in (array for array in rig.arrays if array.device is not None):
            inputs[array.name] = stack.enter_context(closing(Card(array, heard.append, clock)))
        _await_sound(inputs, heard, wait, patience)
        begin = len(heard)
        _pass_time(seconds, wait)
        items = heard[begin:]
        _report_silence(inputs, items)
    return _recording(rig, items, frame_poses, seconds)


def _await_sound(
    inputs: Mapping[str, _Input], heard: Sequence[Item], wait: Callable[[float], None], patience: float
) -> None:
    deadline = time.monotonic() + patience
    while {item.array for item in heard} != inputs.keys() and time.monotonic() < deadline:
        wait(_POLL_S)
    if not heard:
        _report_silence(inputs, heard)


def _pass_time(seconds: float, wait: Callable[[float], None]) -> None:
    began = time.monotonic()
    with tqdm(desc="recording", total=seconds, bar_format="{l_bar}{bar}|", leave=False, disable=None) as bar:
        while (passed := time.monotonic() - began) < seconds:
            bar.update(passed - bar.n)
            wait(_POLL_S)


def _report_silence(inputs: Mapping[str, _Input], heard: Sequence[Item]) -> None:
    names = {item.array for item in heard}
    faults = [
        f"heard nothing from '{name}': {source.problem or 'its input is open, but no audio comes.'}"
        for name, source in inputs.items()
        if name not in names
    ]
    if not names:
        raise UserError("\n".join(faults))
    for fault in faults:
        log.warning("%s", fault)


def _recording(rig: Rig, items: list[Item], frame_poses: PoseSource | None, seconds: float) -> Recording:
    firsts = {item.array: item.t for item in reversed(items)}.values()
    usual = statistics.median_low(firsts)
    start = min(t for t in firsts if abs(t - usual) < 1.0)  # An array on another clock has no say.
    shifted = [dataclasses.replace(item, t=item.t - start) for item in items]
    from_rig = recorded_poses(rig)

    def poses(array: ArrayConfig, t: float) -> Pose | None:
        if array.frame and frame_poses:
            return frame_poses(array, start + t)
        return from_rig(array, start + t, start)

    return Recording(lambda: iter(shifted), poses, seconds, tuple(rig_files(rig)), start)
