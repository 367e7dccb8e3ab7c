"""What `extract` and `render` share: their tracks come from a file, or from tracking first."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from doa_tracking import offline
from doa_tracking.cli.common import with_progress
from doa_tracking.errors import UserError
from doa_tracking.io.recording import Recording
from doa_tracking.io.tables import read_rows
from doa_tracking.offline_rendering import check_places, cues_of_rows
from doa_tracking.rendering.tracked_sources import StoredSources, cues_of
from doa_tracking.rig.model import Rig

log = logging.getLogger(__name__)


def add_tracks_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tracks", metavar="CSV", type=Path, help="a table with t,id,x,y,z to use instead of tracking first"
    )


@contextmanager
def open_sources(args: argparse.Namespace, rig: Rig, recording: Recording) -> Iterator[StoredSources]:
    if args.tracks:
        cues = cues_of_rows(read_rows(args.tracks), rig)
    else:
        cues = cues_of(offline.track_recording(rig, with_progress(recording, "tracking")))
    with closing(StoredSources(cues)) as sources:
        if args.tracks:
            check_times(*sources.span, recording, str(args.tracks))
            check_places(sources.corners(), rig, str(args.tracks))
        if sources.empty:
            log.warning("there are no tracks in %s.", args.tracks or "this recording")
        yield sources


def check_times(first: float, last: float, recording: Recording, where: str) -> None:
    if last < 0 or (recording.duration is not None and first > recording.duration):
        length = f" of {recording.duration:.1f} s" if recording.duration else ""
        raise UserError(
            f"{where}: its times, {first:.1f} to {last:.1f}, miss the recording{length}."
            " Count seconds from the recording's start."
        )
