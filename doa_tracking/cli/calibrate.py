"""Estimate each array's yaw, time offset, size and gains from someone who walks about and talks.

Talk for 20 to 60 s. Any starting yaw will do. The new rig is a copy of RIG with those values changed. A
value that the walk does not determine is named, and left as it was. A single array gets its size and gains.

It reads the rig's audio files or --bag. A rig with no files is heard live, on its topics and cards.

examples:
  doa-tracking calibrate rig.yaml --out calibrated.yaml
  doa-tracking calibrate rig.yaml --out calibrated.yaml --tilt --positions --distance m1 m2 3.62
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from doa_tracking.calibration.findings import changed_keys
from doa_tracking.calibration.poses.estimation import Request, calibrate
from doa_tracking.calibration.report_text import describe_calibration
from doa_tracking.calibration.rig_text import edit_rig
from doa_tracking.calibration.size_and_gains import describe_hardware, hardware_keys
from doa_tracking.calibration.survey import survey
from doa_tracking.cli import common, live_input
from doa_tracking.errors import UserError, suggest
from doa_tracking.io.output import replace_when_done
from doa_tracking.rig.load import rig_files
from doa_tracking.rig.model import Rig
from doa_tracking.text import to_number

_DISTANCES_M = (0.2, 50.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    live_input.add_arguments(parser, live_seconds=60)
    parser.add_argument("--out", metavar="NEW_RIG", type=Path, required=True, help="the rig file to write")
    parser.add_argument("--tilt", action="store_true", help="also estimate roll and pitch")
    parser.add_argument(
        "--positions",
        action="store_true",
        help="also estimate positions, from guesses within about a metre; the first array keeps its pose",
    )
    parser.add_argument(
        "--distance",
        nargs=3,
        metavar=("ARRAY", "ARRAY", "METRES"),
        help="for --positions: the measured distance between the centres of two arrays",
    )


def run(args: argparse.Namespace) -> int:
    rig = common.open_rig(args)
    alone = len(rig.arrays) < 2
    if alone and (args.tilt or args.positions or args.distance):
        raise UserError(
            f"{rig.label}: poses are calibrated against each other, and there is one array. Add another, or"
            " leave out --tilt, --positions and --distance to get its size and gains."
        )
    request = Request(args.tilt, _distance(args, rig))
    with replace_when_done(args.out, [*rig_files(rig), *filter(None, [args.bag])]) as draft:
        recording = live_input.open_input(args, rig, "Walk all over the room and keep talking.")
        heard = survey(rig, recording)
        changes = {own.array.name: hardware_keys(own) for own in heard}
        lines = [line for own in heard for line in describe_hardware(own)]
        if alone:
            lines.append("Its pose and clock are left alone: those take a second array.")
        else:
            result = calibrate(rig, heard, recording.poses, request)
            lines = [*describe_calibration(rig, result), "", *lines]
            for old, new in zip(rig.arrays, result.arrays(rig), strict=True):
                changes[old.name] |= changed_keys(old, new)
        streamed = draft == args.out  # /dev/stdout, say
        report = sys.stderr if streamed else sys.stdout
        print(*lines, sep="\n", file=report)
        draft.write_bytes(edit_rig(args.rig, changes, Path() if streamed else args.out.parent))
    print(f"\nWrote {args.out}{'' if any(changes.values()) else ', with no value changed'}.", file=report)
    return 0


def _distance(args: argparse.Namespace, rig: Rig) -> tuple[int, int, float] | None:
    names = [array.name for array in rig.arrays]
    if args.positions != bool(args.distance):
        raise UserError(
            "--positions and --distance go together, as one measured distance gives the scale. Write"
            f" --positions --distance {names[0]} {names[1]} METRES."
        )
    if not args.positions:
        return None
    *ends, text = args.distance
    where, metres = f"--distance {' '.join(args.distance)}", to_number(text)
    for name in ends:
        if name not in names:
            raise UserError(f"{where}: the rig has no array '{name}'. {suggest(name, names)}")
    if ends[0] == ends[1]:
        raise UserError(f"{where}: name two different arrays.")
    if metres is None or not _DISTANCES_M[0] <= metres <= _DISTANCES_M[1]:
        raise UserError(f"{where}: give metres, from {_DISTANCES_M[0]:g} to {_DISTANCES_M[1]:g}.")
    if moving := [array.name for array in rig.arrays if array.moves]:
        raise UserError(
            f"{rig.label}: --positions needs arrays that the rig places, and '{moving[0]}' has `frame` or"
            " `poses`. Leave that array out, or calibrate without --positions."
        )
    return names.index(ends[0]), names.index(ends[1]), metres
