"""Track the sources in audio files or a bag, as fast as the machine allows.

The CSV has a row per confirmed track for every 0.05 s:

  t,id,x,y,z,vx,vy,vz,sigma_m,azimuth_deg,elevation_deg,active

Where range cannot be observed, as with one array that stands still, only the angles are filled.

examples:
  doa-tracking track rig.yaml --out tracks.csv --plot tracks.png
  doa-tracking track rig.yaml --bag my_bag --out tracks.csv --set tracker.max_sources=1
"""

from __future__ import annotations

import argparse
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from doa_tracking import offline
from doa_tracking.cli import common
from doa_tracking.errors import UserError
from doa_tracking.fusion import Fusion
from doa_tracking.io.output import check_distinct, replace_when_done
from doa_tracking.io.recording import Recording
from doa_tracking.io.tables import write_tracks
from doa_tracking.rig.model import Rig
from doa_tracking.types import TrackSet

if TYPE_CHECKING:
    from doa_tracking.io.bags import Recorder

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_rig_arguments(parser)
    parser.add_argument(
        "--out", metavar="CSV", type=Path, default=Path("tracks.csv"), help="default: %(default)s"
    )
    parser.add_argument("--plot", metavar="PNG", type=Path, help="also draw the tracks")
    parser.add_argument(
        "--record",
        metavar="OUT_BAG",
        type=Path,
        help="also write directions, tracks, markers and TF as a bag",
    )
    parser.add_argument("--smooth", action="store_true", help="improve each row with the audio after it")


def run(args: argparse.Namespace) -> int:
    rig = common.open_rig(args)
    recording = common.with_progress(common.open_recording(args, rig), "tracking")
    check_distinct({"--out": args.out, "--plot": args.plot, "--record": args.record})
    summary = _Summary()
    with ExitStack() as outputs:  # every place is checked before the work starts
        table = outputs.enter_context(replace_when_done(args.out, recording.inputs))
        if args.plot:
            from doa_tracking.evaluation.plots import new_figure, plot_tracks

            new_figure(args.plot, (1, 1))  # refuses an unknown format
            if table == args.out:
                raise UserError(f"--plot reads the tracks back, and cannot from {table}. Name a file.")
            picture = outputs.enter_context(replace_when_done(args.plot, recording.inputs))
        if args.record:
            from doa_tracking.io.bags import Recorder

            bag = Recorder(args.record, rig, recording.start, recording.inputs)
            steps = _recorded(rig, recording, args.smooth, outputs.enter_context(bag))
        else:
            steps = offline.track_recording(rig, recording, args.smooth)
        write_tracks(table, summary.count(steps))
        if args.plot:
            plot_tracks(picture, rig, table)
    print(f"{args.out}: {summary}", file=sys.stderr if table == args.out else sys.stdout)
    if not summary.ids:
        log.warning("no tracks. `doa-tracking check` looks for faults in the rig and the sound.")
    return 0


def _recorded(rig: Rig, recording: Recording, smooth: bool, bag: Recorder) -> Iterator[TrackSet]:
    def record_forward_pass(step: TrackSet, fusion: Fusion) -> None:
        if smooth:
            bag.write_directions(step.observations)
        else:
            bag.write(step, fusion.tracker_map())

    for step in offline.track_recording(rig, recording, smooth, watch=record_forward_pass):
        if smooth:
            bag.write(step)
        yield step


@dataclass
class _Summary:
    end: float = 0.0
    ids: set[int] = field(default_factory=set)
    placed: bool = False

    def count(self, steps: Iterable[TrackSet]) -> Iterator[TrackSet]:
        for step in steps:
            self.end = step.t
            for track in step.tracks:
                self.ids.add(track.id)
                self.placed |= track.position is not None
            yield step

    def __str__(self) -> str:
        kind = ", as directions only" if self.ids and not self.placed else ""
        return f"{len(self.ids)} track{'' if len(self.ids) == 1 else 's'} in {self.end:.1f} s{kind}"
