"""Estimate each array's directions, with no tracking.

The CSV has a row per candidate, the strongest of each frame first. Angles are in the array's frame:

  t,array,azimuth_deg,elevation_deg,strength,diffuseness

example:
  doa-tracking doa rig.yaml --audio mic=clip.wav --out doa.csv
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from doa_tracking import offline, plugins
from doa_tracking.cli import common
from doa_tracking.io.output import replace_when_done
from doa_tracking.io.tables import write_doa


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_rig_arguments(parser, tracker=False)
    parser.add_argument(
        "--out", metavar="CSV", type=Path, default=Path("doa.csv"), help="default: %(default)s"
    )


def run(args: argparse.Namespace) -> int:
    rig = common.open_rig(args, needs_positions=False)
    for array in rig.arrays:
        plugins.check_estimator(array)
    recording = common.with_progress(common.open_recording(args, rig), "estimating")
    with replace_when_done(args.out, recording.inputs) as table:
        rows = write_doa(table, offline.recording_frames(rig, recording))
    print(f"{args.out}: {rows} directions", file=sys.stderr if table == args.out else sys.stdout)
    return 0
