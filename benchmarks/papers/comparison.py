"""Every method on every reference scene, with its defaults."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.papers.runs import NO_DATA, ONE_TRACK, Bench, Run, reference
from benchmarks.tables import cell, table
from doa_tracking.evaluation.metrics import positions
from doa_tracking.geometry import to_angles, wrap
from doa_tracking.io.tables import read_table
from doa_tracking.plugins import BUILT_IN
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, DEFAULT_TRACKER

SCENES = (
    "measured_room",
    "turn_taking",
    "robot",
    "respeaker_room",
    "three_talkers",
    "foa_triangle",
    "foa_line",
)
AS_PUBLISHED = [
    ("intensity", "ekf_sph"),
    ("esprit", "ekf_pda"),
    ("delay_and_sum", "position_kalman"),
    ("magnitude_response", "particle"),
]
GROUPS = {
    "Each estimator, with the default tracker": [(name, DEFAULT_TRACKER) for name in BUILT_IN["estimator"]],
    "Each tracker, with the default estimator": [
        (DEFAULT_ESTIMATOR, name)
        for name in BUILT_IN["tracker"]
        if name not in (DEFAULT_TRACKER, "wrapped_kalman")
    ],
    "The papers' own pairs": AS_PUBLISHED,
}


def summary(run: Run | None) -> str:
    if run is None:
        return "–"
    return " / ".join(
        cell(value).removeprefix("0") for value in (run.score.recall, run.score.precision, run.score.rmse)
    )


def azimuths(bench: Bench) -> str:
    """`wrapped_kalman` gives no position, so it is judged by azimuth, on the scene with one array."""
    talker, rows = positions(read_table(bench.truth))[0], []
    for estimator in ("phase_ls", DEFAULT_ESTIMATOR):
        run = bench.run(estimator, "wrapped_kalman", ONE_TRACK)
        tracks = [track for step in run.steps for track in step.tracks if track.active]
        errors = [wrap(to_angles(each.direction)[0] - to_angles(talker - each.origin)[0]) for each in tracks]
        rows.append((f"`{estimator}`", float(np.degrees(np.median(np.abs(errors)))), run.cpu))
    return table(["`wrapped_kalman` on robot, fed by", "median azimuth error (°)", "CPU"], rows)


def report(out: Path) -> Iterator[str]:
    yield "## All methods"
    benches = [bench for bench in map(reference, SCENES) if bench]
    if not benches:
        yield NO_DATA
        return
    yield "Recall / precision / rmse in metres; a dash where the pairing is refused. CPU is the mean load."
    for title, pairs in GROUPS.items():
        rows = []
        for pair in pairs:
            runs = [bench.try_run(*pair) for bench in benches]
            names = [name for name in pair if name not in (DEFAULT_ESTIMATOR, DEFAULT_TRACKER)] or pair
            load = float(np.mean([run.cpu for run in runs if run]))
            rows.append((" + ".join(f"`{name}`" for name in names), *map(summary, runs), load))
        yield table([title, *SCENES, "CPU"], rows)
    yield azimuths(benches[SCENES.index("robot")])
