"""Whether the default tracker's `existence` is a probability: how often a track that has it is on a
source."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy import ROOM_SEEDS, tracked
from benchmarks.cases import case_folders
from benchmarks.data import speech_files
from benchmarks.geometries import GATE
from benchmarks.tables import show
from doa_tracking.evaluation.metrics import as_table, positions
from doa_tracking.geometry import angle_between
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import STEP_S

EDGES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0)


def outcomes(folder: Path) -> NDArray:
    """Per track and step: its existence, and whether a source is within 1 m of it, or `GATE` of its
    bearing."""
    truth = as_table(folder / "truth.csv")
    numbers, rows = np.rint(truth["t"] / STEP_S), []
    for step in tracked(load_rig(folder / "rig.yaml")):
        places = positions(truth[numbers == round(step.t / STEP_S)])
        for track in step.tracks if len(places) else ():
            if track.position is None:
                found = angle_between(places - track.origin, track.direction).min() < GATE
            else:
                found = np.linalg.norm(places - track.position, axis=1).min() < 1
            rows.append((track.existence, found))
    return np.reshape(rows, (-1, 2))


def simulated(seed: int) -> NDArray:
    with tempfile.TemporaryDirectory() as folder:
        simulation = simulate(random_scene(seed, speech_files=speech_files()))
        return outcomes(write_simulation(simulation, Path(folder)).parent)


def table(rows: NDArray) -> Iterator[tuple[str, int, float, float]]:
    classes = np.digitize(rows[:, 0], EDGES[1:-1])
    for k in np.unique(classes):
        yield f"{EDGES[k]} to {EDGES[k + 1]}", int((classes == k).sum()), *rows[classes == k].mean(0)


def main() -> None:
    header = ("existence", "rows", "its mean", "on a source")
    show("Existence in random rooms", header, table(np.vstack([simulated(seed) for seed in ROOM_SEEDS])))
    if measured := [folder for folder in case_folders("*") if folder.name.startswith("dirha")]:
        show("Existence in the measured living room", header, table(np.vstack(list(map(outcomes, measured)))))
