"""What `extract` and `render` share: their tracks come from a file, or from tracking first."""

from __future__ import annotations

import argparse
import logging
from pathlib import Path

from doa_tracking import offline
from doa_tracking.cli.common import with_progress
from doa_tracking.errors import UserError
from doa_tracking.io.recording import Recording
from doa_tracking.io.tables import read_rows
from doa_tracking.listening import cues_of_rows
from doa_tracking.rendering.sources import StoredSources, cues_of
from doa_tracking.rig.model import Rig

log = logging.getLogger(__name__)


def add_tracks_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tracks", metavar="CSV", type=Path, help="a table with t,id,x,y,z to use instead of tracking first"
    )


def open_sources(args: argparse.Namespace, rig: Rig, recording: Recording) -> StoredSources:
    if args.tracks:
        sources = StoredSources(cues_of_rows(read_rows(args.tracks), rig))
        if misses_recording(*sources.span, recording):
            sources.close()
            raise UserError(f"{args.tracks}: {other_times(*sources.span, recording)}")
    else:
        sources = StoredSources(cues_of(offline.track(rig, with_progress(recording, "tracking"))))
    if sources.empty:
        log.warning("there are no tracks in %s.", args.tracks or "this recording")
    return sources


def misses_recording(first: float, last: float, recording: Recording) -> bool:
    return last < 0 or (recording.duration is not None and first > recording.duration)


def other_times(first: float, last: float, recording: Recording) -> str:
    length = f" of {recording.duration:.1f} s" if recording.duration else ""
    return f"its times, {first:.1f} to {last:.1f}, miss the recording{length}. Count seconds from its start."
