"""Blochberger and Zotter, section 4: four still talkers among 48 tetrahedral arrays."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from benchmarks.data import speech_files
from benchmarks.papers.runs import simulated
from benchmarks.tables import table
from doa_tracking.evaluation.metrics import CUTOFF_M
from doa_tracking.evaluation.plots import new_figure, plot_tracks
from doa_tracking.io.tables import read_table
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.types import STEP_S, TrackSet

SNRS_DB = (9, 12, 15, 18)
# Table 1 and the arrays' grid, moved by 2 m so that they fit a room with a corner at the origin.
TALKERS = np.array([(3.25, 3.5, 1.75), (4.0, 2.75, 1.5), (3.25, 2.0, 1.5), (1.75, 3.25, 1.0)])
ARRAYS = tuple(itertools.product((1.5, 2.5, 3.5, 4.5), (1.5, 2.5, 3.5, 4.5), (0.5, 1.5, 2.5)))
SETTINGS = ("tracker.speed=0.04", "tracker.norm=1")


def scene(snr_db: float) -> Scene:
    files = speech_files()
    talkers = [Source(Motion.still(at), tuple(files[k::4]) or "voice") for k, at in enumerate(TALKERS)]
    arrays = [SceneArray(f"m{k}", "ambeo", Motion.still(at)) for k, at in enumerate(ARRAYS)]
    room = Room(np.array([6.0, 6.0, 3.5]), 0.3)
    return Scene(room, tuple(arrays), tuple(talkers), duration=5.0, snr_db=snr_db, seed=int(snr_db))


def errors(steps: Sequence[TrackSet], truth: NDArray) -> tuple[NDArray, NDArray]:
    """Per talker: the mean distance error (eq. 61) and the activity error time (eq. 62), with P as 0 or 1."""
    distances = np.full((len(steps), len(TALKERS)), np.nan)
    for row, step in zip(distances, steps, strict=True):
        found = np.reshape([track.position for track in step.tracks if track.active], (-1, 3))
        apart = np.linalg.norm(TALKERS[:, None] - found, axis=-1)
        talkers, tracks = linear_sum_assignment(np.minimum(apart, CUTOFF_M))
        row[talkers] = apart[talkers, tracks]
    rows = np.rint([step.t / STEP_S - 1 for step in steps]).astype(int)
    sounding = truth["active"].reshape(-1, len(TALKERS))[rows].astype(bool)
    return np.ma.masked_invalid(distances).mean(0).filled(np.nan), STEP_S * (
        sounding == np.isnan(distances)
    ).sum(0)


def report(out: Path) -> Iterator[str]:
    yield "## Blochberger and Zotter"
    results = {}
    for snr_db in SNRS_DB:
        with simulated(scene(snr_db)) as bench:
            for passes in ("causal", "anti-causal too"):
                run = bench.run("magnitude_response", "particle", *SETTINGS, smooth=passes != "causal")
                results[snr_db, passes] = errors(run.steps, read_table(bench.truth))
            plot_tracks(out / f"blochberger_{snr_db}_db.png", None, run.steps, bench.truth)
    rows = [
        (
            *key,
            ", ".join(f"{100 * value:.0f}" if value >= 0 else "missed" for value in distance),
            100 * np.nanmean(distance),
            time.mean(),
        )
        for key, (distance, time) in results.items()
    ]
    header = [
        "SNR (dB)",
        "passes",
        "distance error per talker (cm)",
        "mean (cm)",
        "activity error time (s of 5)",
    ]
    yield table(header, rows, digits=1)

    figure = new_figure(out / "blochberger.png", (9, 3.6))
    labels = ("mean distance error (m)", "activity error time (s)")
    for measure, (axes, label) in enumerate(zip(figure.subplots(1, 2), labels, strict=True)):
        axes.plot(SNRS_DB, [results[snr_db, "anti-causal too"][measure] for snr_db in SNRS_DB], "o-")
        axes.set(xlabel="SNR (dB)", ylabel=label, xticks=SNRS_DB, ylim=(0, None))
    figure.axes[0].legend([f"talker {k + 1}" for k in range(len(TALKERS))])
    figure.savefig(out / "blochberger.png")
