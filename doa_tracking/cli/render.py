"""Render the scene for a listener anywhere in the room, as AmbiX or for headphones.

doa-tracking render rig.yaml --listener 4,5,1.5 --order 3 --out scene.wav
doa-tracking render rig.yaml --listener walk.tum --binaural head.sofa --out ears.wav
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from doa_tracking import offline_rendering
from doa_tracking.cli.common import add_rig_arguments, open_recording, open_rig, with_progress
from doa_tracking.cli.tracks_input import add_tracks_argument, check_times, open_sources
from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.output import replace_when_done
from doa_tracking.io.recording import Recording
from doa_tracking.io.sofa import read_sofa
from doa_tracking.io.wav_writer import WavWriter
from doa_tracking.rendering.ambisonics import MAX_ORDER
from doa_tracking.rendering.renderer import METHODS, Renderer
from doa_tracking.rendering.tracked_sources import TrackedSource
from doa_tracking.rig.model import Rig
from doa_tracking.rig.poses import read_tum


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # or `--listener -1,2,1.5` reads as a flag
    parser.add_argument(
        "--listener",
        metavar="X,Y,Z|TUM",
        required=True,
        help="a place, facing +x; or a file of `t x y z qx qy qz qw` lines, the path of a head",
    )
    parser.add_argument("--out", metavar="FILE", type=Path, required=True, help="the WAV file to write")
    orders = range(1, MAX_ORDER + 1)
    parser.add_argument(
        "--order", type=int, choices=orders, default=3, help="the ambisonic order (default: 3)"
    )
    parser.add_argument("--binaural", metavar="SOFA", type=Path, help="decode for headphones with this head")
    add_tracks_argument(parser)
    parser.add_argument(
        "--method",
        choices=METHODS,
        default=METHODS[0],
        help="tracked: each source's direct sound over the room's (default). Two baselines use no tracks."
        " vlo: virtual loudspeakers around each array. vbip: a blend of the arrays around the listener",
    )
    add_rig_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.out.suffix.lower() != ".wav":
        raise UserError(f"--out {args.out}: the output is a WAV file. End its name with .wav.")
    rig = open_rig(args)
    recording = open_recording(args, rig)
    listener = _listener(args.listener, rig, recording)
    head = read_sofa(args.binaural) if args.binaural else None
    inputs = [*recording.inputs, *filter(None, (args.tracks, args.binaural, args.listener))]
    with replace_when_done(args.out, inputs) as draft, ExitStack() as stack:
        rate = offline_rendering.highest_sample_rate(rig, recording)
        renderer = Renderer(rate, args.order, args.method, head)
        sources: offline_rendering.Sources = _no_sources
        if args.method == METHODS[0]:
            sources = stack.enter_context(open_sources(args, rig, recording))
        writer = stack.enter_context(closing(WavWriter(draft, rate, renderer.channels, recording.duration)))
        for t, samples in offline_rendering.render(
            rig, with_progress(recording, "rendering"), sources, renderer, listener
        ):
            writer.write(t, samples)
    layout = "left and right" if head else f"AmbiX of order {args.order}"
    print(f"Wrote {args.out}: {layout}, {renderer.channels} channels at {rate} Hz.")
    return 0


def _no_sources(_: float) -> list[TrackedSource]:
    return []


def _listener(text: str, rig: Rig, recording: Recording) -> Callable[[float], Pose]:
    if not Path(text).is_file():
        pose = offline_rendering.parse_listener(text, rig, "--listener", " Or name a TUM file that exists.")
        return lambda _: pose
    path = read_tum(text)
    first, last = path.times[0], path.times[-1]
    if first < last:
        check_times(first, last, recording, f"--listener {text}")
    offline_rendering.check_places(path.positions, rig, f"--listener {text}")
    return lambda t: path.at(min(max(t, first), last)) or Pose()
