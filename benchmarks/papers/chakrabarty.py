"""Chakrabarty, Kowalczyk, Taseska and Habets: several candidates with PDA against a single candidate."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.data import speech_files
from benchmarks.papers.runs import NO_DATA, ONE_TRACK, reference, simulated
from benchmarks.tables import table
from doa_tracking.estimators.esprit import Esprit
from doa_tracking.evaluation.plots import new_figure, plot_tracks
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source

RT60S, SNRS_DB, ROOMS = (0.2, 0.3, 0.45, 0.6), (5, 10, 20, 30), 2
CONDITIONS = sorted({*((rt60, 30) for rt60 in RT60S), *((0.3, snr_db) for snr_db in SNRS_DB)})
METHODS = {
    "several candidates": ("esprit",),
    "the highest peak only": ("esprit", "estimator.candidates=1"),
    "the most coherent bin": (f"{__name__}:MostCoherentBin",),
    "one broadband direction": ("phase_ls",),
}
AT_ONCE = "tracker.confirm_evidence=1"  # the paper's filter runs from the start, however poor the sound
HEIGHT, TURN_S = 1.4, 4.0


class MostCoherentBin(Esprit):
    """A single narrowband candidate, with no histogram."""

    def select(self, angles: NDArray, presence: NDArray) -> NDArray:
        return self.coherence().argmax()[None]


def scene(rt60: float, snr_db: float, seed: int) -> Scene:
    """Three lines at the walls, and three talkers at random places who speak in turn."""
    line = Microphones.omni([(x, 0.0, 0.0) for x in (-0.06, -0.02, 0.02, 0.06)])
    walls = ((2.8, 0.4, 0), (5.6, 2.3, 90), (0.4, 2.7, -90))
    arrays = [
        SceneArray(f"m{k}", line, Motion.still((x, y, HEIGHT), (0, 0, yaw)))
        for k, (x, y, yaw) in enumerate(walls)
    ]
    files, places = speech_files(), np.random.default_rng(seed).uniform((1.5, 1.5), (4.5, 3.8), (3, 2))
    talkers = [
        Source(
            Motion.still((*place, HEIGHT)),
            tuple(files[k::3]) or "voice",
            ((k * TURN_S + 0.3, (k + 1) * TURN_S),),
        )
        for k, place in enumerate(places)
    ]
    room = Room(np.array([6.0, 5.0, 2.7]), rt60)
    return Scene(
        room, tuple(arrays), tuple(talkers), 3 * TURN_S, snr_db=snr_db, seed=seed, source_height=HEIGHT
    )


def errors(rt60: float, snr_db: float) -> list[float]:
    """Each method's RMS distance from the active talker."""
    found = []
    for seed in range(ROOMS):
        with simulated(scene(rt60, snr_db, seed)) as bench:
            runs = [
                bench.run(name, "ekf_pda", ONE_TRACK, AT_ONCE, *settings)
                for name, *settings in METHODS.values()
            ]
            found.append([run.score.rmse_all for run in runs])
    return np.sqrt(np.mean(np.array(found, float) ** 2, axis=0)).tolist()


def turn_taking(out: Path) -> str:
    bench = reference("turn_taking")
    if bench is None:
        return NO_DATA
    runs = {
        title: bench.run(name, "ekf_pda", ONE_TRACK, *settings)
        for title, (name, *settings) in METHODS.items()
    }
    runs["several candidates, a track per talker"] = bench.run("esprit", "ekf_pda")
    plot_tracks(out / "chakrabarty_turn_taking.png", None, runs["several candidates"].steps, bench.truth)
    rows = [(title, run.score.recall, run.score.precision, run.score.rmse_all) for title, run in runs.items()]
    return table(["`ekf_pda` on `turn_taking`", "recall", "precision", "rmse_all (m)"], rows)


def report(out: Path) -> Iterator[str]:
    yield "## Chakrabarty, Kowalczyk, Taseska and Habets"
    yield turn_taking(out)
    results = {condition: errors(*condition) for condition in CONDITIONS}
    yield f"rmse_all in metres, over {ROOMS} placements of the talkers:"
    yield table(["RT60 (s)", "SNR (dB)", *METHODS], [(*key, *values) for key, values in results.items()])

    figure = new_figure(out / "chakrabarty.png", (9, 3.6))
    by_rt60, by_snr = figure.subplots(1, 2, sharey=True)
    by_rt60.plot(RT60S, [results[rt60, 30] for rt60 in RT60S], "o-")
    by_rt60.set(xlabel="RT60 (s), at 30 dB SNR", ylabel="rmse_all (m)")
    by_rt60.legend(METHODS)
    by_snr.plot(SNRS_DB, [results[0.3, snr_db] for snr_db in SNRS_DB], "o-")
    by_snr.set(xlabel="SNR (dB), at RT60 0.3 s", ylim=(0, None))
    figure.savefig(out / "chakrabarty.png")
