"""Score tracks against the truth.

Both are CSV files with the columns t,id,x,y,z and, optionally, active. At each time in the truth,
sources and tracks are paired one to one within 1 m.

    doa-tracking evaluate room/truth.csv tracks.csv --rig room/rig.yaml --plot tracks.png
"""

from __future__ import annotations

import argparse
import dataclasses
import json
import logging
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from doa_tracking.evaluation.metrics import MAX_AGE_S, score
from doa_tracking.evaluation.plots import plot_tracks
from doa_tracking.io.output import replace_when_done
from doa_tracking.io.tables import read_table
from doa_tracking.rig.load import load_rig, rig_files

log = logging.getLogger(__name__)

_MEANINGS = {
    "recall": "share of the time that a sounding source has a track",
    "precision": "share of the time that a track lies on a source",
    "rmse": "m, from sounding sources to their tracks",
    "rmse_all": "m, from sounding sources to the nearest track, however far",
    "gospa": "m, errors, misses and ghosts in one figure",
    "id_switches": "changes of a source's track with no pause in between",
    "first_detection_s": "s, from a source's first sound to its first track",
    "missed_sources": "sources that never get a track",
    "coverage": "share of the errors inside the 95% ball that sigma_m gives",
    "region_m": "m, the median radius of that ball",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("truth", metavar="TRUTH", type=Path, help="where the sources were")
    parser.add_argument("tracks", metavar="TRACKS", type=Path, help="what `doa-tracking track` wrote")
    parser.add_argument("--plot", metavar="PICTURE", type=Path, help="draw the tracks over the truth")
    parser.add_argument("--rig", type=Path, help="add this rig's room and arrays to the picture")
    parser.add_argument("--json", action="store_true", help="print one line of JSON instead of a table")


def run(args: argparse.Namespace) -> int:
    truth, tracks = read_table(args.truth), read_table(args.tracks)
    rig = load_rig(args.rig) if args.rig else None
    _warn_if_not_comparable(truth, tracks, args.tracks)
    if args.plot:
        inputs = (args.truth, args.tracks, *(rig_files(rig) if rig else ()))
        with replace_when_done(args.plot, inputs) as draft:
            plot_tracks(draft, rig, tracks, truth)
    figures = dataclasses.asdict(score(truth, tracks))
    figures = {name: value if value is None else round(value, 3) for name, value in figures.items()}
    if args.json:
        print(json.dumps(figures))
    else:
        for name, value in figures.items():
            print(f"{name:<18}{'-' if value is None else value:>7}  {_MEANINGS[name]}")
    return 0


def _warn_if_not_comparable(truth: NDArray, tracks: NDArray, path: Path) -> None:
    if not len(tracks) or not len(truth):
        return
    if np.isnan(tracks["x"]).all():
        log.warning("%s holds directions only, which are not scored. --plot with --rig shows them.", path)
    elif tracks["t"][0] > truth["t"][-1] or tracks["t"][-1] < truth["t"][0] - MAX_AGE_S:
        log.warning("%s shares no time with the truth. Count `t` from the same start in both.", path)
