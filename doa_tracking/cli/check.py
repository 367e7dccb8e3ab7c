"""Find faults in a rig from its sound, and say which line of the rig mends each.

It looks for dead, clipped, duplicated and noise-only channels, inverted polarity, a wrong order or
mirroring of the channels, clock offsets, and arrays whose rays miss the others'. Have someone talk
from several places meanwhile. The exit status is 0 with no findings, and 1 with any.

It reads the rig's audio files or --bag. A rig with no files is heard live, on its topics and cards.

examples:
  doa-tracking check rig.yaml
  doa-tracking check rig.yaml --plot rig.png --seconds 0     only draw; needs no audio
"""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from doa_tracking.calibration.checks.all_checks import check
from doa_tracking.calibration.checks.coverage_plot import plot_rig
from doa_tracking.calibration.report_text import describe_check
from doa_tracking.cli import common, live_input
from doa_tracking.io.output import replace_when_done
from doa_tracking.rig.load import rig_files
from doa_tracking.rig.model import Rig

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    live_input.add_arguments(parser, live_seconds=20)
    parser.add_argument(
        "--plot",
        metavar="PNG",
        type=Path,
        help="draw the arrays, their microphones and the error to expect across the floor",
    )


def run(args: argparse.Namespace) -> int:
    rig = common.open_rig(args)
    if args.plot:
        with replace_when_done(args.plot, [*rig_files(rig), *filter(None, [args.bag])]) as picture:
            plot_rig(picture, rig)
        print(f"Drew {args.plot}.")
        if args.seconds == 0:
            return 0
        if not (args.bag or args.live or args.audio or _has_input(rig)):
            log.warning("the sound was not checked: the rig names no topic, device or existing audio file.")
            return 0
    verdicts = check(rig, live_input.open_input(args, rig, "Walk about and talk."))
    print(*describe_check(verdicts), sep="\n")
    return int(any(verdict.findings for verdict in verdicts))


def _has_input(rig: Rig) -> bool:
    return any(a.topics or a.device or a.odas_topic or any(map(Path.exists, a.audio)) for a in rig.arrays)
