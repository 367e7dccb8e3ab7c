"""The input of `check` and `calibrate`: files or a bag as for any verb, or else live topics and cards."""

from __future__ import annotations

import argparse
import dataclasses
import logging
import math
import sys
from collections.abc import Iterator

from doa_tracking.calibration.waveforms import KEPT_S
from doa_tracking.cli import common
from doa_tracking.errors import UserError
from doa_tracking.io.recording import Recording
from doa_tracking.rig.model import Rig
from doa_tracking.types import AudioBlock, DoaFrame

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser, live_seconds: float) -> None:
    common.add_rig_arguments(parser, estimator=False, tracker=False)
    parser.add_argument(
        "--live", action="store_true", help="listen to topics and sound cards, even if the rig names files"
    )
    parser.add_argument(
        "--seconds",
        type=float,
        help=f"how long to listen; default: {live_seconds:g} when live, and else the whole recording",
    )
    parser.set_defaults(live_seconds=live_seconds)


def open_input(args: argparse.Namespace, rig: Rig, prompt: str) -> Recording:
    """`prompt` says what to do while the command listens live."""
    if args.seconds is not None and not 0 < args.seconds < math.inf:
        raise UserError(f"--seconds {args.seconds:g}: give a time above 0.")
    if args.live and (args.bag or args.audio):
        raise UserError(f"--live and {'--bag' if args.bag else '--audio'} both name the input. Keep one.")
    if args.live or not (args.bag or any(array.audio for array in rig.arrays)):
        from doa_tracking.ros.live_recording import record_live

        seconds = args.seconds or args.live_seconds
        print(f"Listening for {seconds:g} s. {prompt}", file=sys.stderr)
        recording = record_live(rig, seconds)
    else:
        recording = common.open_recording(args, rig)
        if args.seconds:
            recording = _shortened(recording, args.seconds, len(rig.arrays))
    if (recording.duration or 0.0) > KEPT_S + 1:
        log.warning("clocks and poses are judged on the first %g s only.", KEPT_S)
    return common.with_progress(recording, "analysing")


def _shortened(recording: Recording, seconds: float, arrays: int) -> Recording:
    """Each array's time counts from its own start, as its clock may be wrong."""

    def read() -> Iterator[AudioBlock | DoaFrame]:
        starts: dict[str, float] = {}
        ended: set[str] = set()
        for item in recording:
            left = seconds - (item.t - starts.setdefault(item.array, item.t))
            if left > 0 and isinstance(item, AudioBlock):
                yield dataclasses.replace(item, samples=item.samples[: round(left * item.sample_rate)])
            elif left > 0:
                yield item
            else:
                ended.add(item.array)
                if len(ended) == arrays:
                    return

    return dataclasses.replace(recording, read=read, duration=min(recording.duration or seconds, seconds))
