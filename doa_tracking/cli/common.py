"""What the verbs share: the rig and input flags, and progress bars."""

from __future__ import annotations

import argparse
import dataclasses
import logging
import sys
from collections.abc import Iterator
from itertools import combinations
from pathlib import Path

import numpy as np

from doa_tracking.errors import UserError
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.recording import Recording
from doa_tracking.rig.load import load_rig, rig_files
from doa_tracking.rig.model import Rig
from doa_tracking.types import AudioBlock, DoaFrame

log = logging.getLogger(__name__)

_FAR_OUTSIDE_M = 20.0


def add_rig_arguments(
    parser: argparse.ArgumentParser, *, bag: bool = True, estimator: bool = True, tracker: bool = True
) -> None:
    """RIG, and the flags that override it."""
    parser.add_argument("rig", metavar="RIG", type=Path, help="the rig file, which describes the arrays")
    group = parser.add_argument_group("instead of what the rig says")
    group.add_argument(
        "--audio",
        metavar="NAME=FILE",
        action="append",
        default=[],
        help="the audio file of the array NAME; repeat one NAME for a list of mono files",
    )
    if bag:
        group.add_argument("--bag", type=Path, help="read audio or directions, and tf, from a ROS 2 or 1 bag")
    if estimator:
        group.add_argument("--estimator", metavar="NAME", help="for every array; see `doa-tracking plugins`")
    if tracker:
        group.add_argument("--tracker", metavar="NAME", help="see `doa-tracking plugins`")
    group.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        dest="settings",
        help="any value of the rig, such as tracker.max_sources=1 or arrays.m1.time_offset=0.02",
    )


def open_rig(args: argparse.Namespace, *, needs_positions: bool = True) -> Rig:
    audio: dict[str, list[str]] = {}
    for pair in args.audio:
        name, _, file = pair.partition("=")
        if not name or not file:
            raise UserError(f"--audio {pair}: write NAME=FILE, with the array's name from the rig.")
        audio.setdefault(name.strip(), []).append(file)
    estimator, tracker = getattr(args, "estimator", None), getattr(args, "tracker", None)
    rig = load_rig(args.rig, audio=audio, estimator=estimator, tracker=tracker, settings=args.settings)
    if needs_positions:
        _warn_of_unlikely_positions(rig)
    return rig


def _warn_of_unlikely_positions(rig: Rig) -> None:
    """These are allowed, but mostly a slip, which would give poor tracks with no word of why."""
    placed = {array.name: array.pose.position for array in rig.arrays if not array.moves}
    if twins := next(((a, b) for a, b in combinations(placed, 2) if (placed[a] == placed[b]).all()), None):
        log.warning("arrays '%s' and '%s' are in one place. Give each its `position` in the rig.", *twins)
    for name, position in placed.items():
        outside = (
            np.linalg.norm(position - position.clip(rig.bounds.min, rig.bounds.max)) if rig.bounds else 0
        )
        if outside > _FAR_OUTSIDE_M:
            log.warning(
                "array '%s' is %.0f m outside `bounds`. Give its `position` in metres.", name, outside
            )


def open_recording(args: argparse.Namespace, rig: Rig) -> Recording:
    """The bag if there is one, and else the rig's audio files."""
    if getattr(args, "bag", None) is None:
        return open_files(rig)
    if args.audio:
        raise UserError("--audio and --bag both name the input. Keep one.")
    from doa_tracking.io.bags import open_bag

    recording = open_bag(args.bag, rig)
    return dataclasses.replace(recording, inputs=(*recording.inputs, args.bag, *rig_files(rig)))


def with_progress(recording: Recording, label: str) -> Recording:
    """The same recording, which shows a bar on a terminal during each pass."""
    if not sys.stderr.isatty():
        return recording
    from tqdm import tqdm

    def read() -> Iterator[AudioBlock | DoaFrame]:
        total = recording.duration
        layout = "{l_bar}{bar}| {n:.0f}/{total:.0f} s of audio, {remaining} left" if total else None
        with tqdm(total=total, desc=label, unit="s", bar_format=layout, leave=False) as bar:
            for item in recording:
                bar.update(max(0.0, min(item.t, total or item.t) - bar.n))
                yield item

    return dataclasses.replace(recording, read=read)
