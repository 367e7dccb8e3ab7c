"""The default method outside a room of fixed arrays: on robots, among runners, and on open ground."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from benchmarks.accuracy import tracked
from benchmarks.data import speech_files
from benchmarks.tables import show
from doa_tracking.evaluation.metrics import as_table, positions
from doa_tracking.geometry import to_angles, wrap
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.random_geometry import KINDS, random_geometry
from doa_tracking.simulation.scene import Scene
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import STEP_S, Track, TrackSet

SEEDS = range(200, 206)
"""The defaults were tuned on seeds below 20."""
GATE = np.radians(15)
HONEST_SIGMAS = 1.61  # the radius that holds 95% of a round Gaussian, over its root-mean-square radius


class BearingScore(NamedTuple):
    recall: float
    """The share of (active source, time) pairs that have a track within `GATE` in azimuth."""
    precision: float
    ranged: float
    """The share of those pairs whose track has a position."""
    error_m: float
    """The median error of those positions."""
    honest: float
    """The share of them within `HONEST_SIGMAS` of their source."""
    surplus_ids: int


def bearing_score(truth_file: Path, steps: Sequence[TrackSet]) -> BearingScore:
    truth = as_table(truth_file)
    numbers = np.rint(truth["t"] / STEP_S)
    found: list[tuple[float, float]] = []
    shown = on_source = 0
    for step in steps:
        sources = truth[numbers == round(step.t / STEP_S)]
        if not len(sources) or not step.tracks:
            continue
        places, shown = positions(sources), shown + len(step.tracks)
        angles = np.array([_azimuth_errors(track, places) for track in step.tracks])
        for k, s in zip(*linear_sum_assignment(np.minimum(angles, GATE)), strict=True):
            on_source += angles[k, s] < GATE
            if angles[k, s] < GATE and sources["active"][s]:
                track = step.tracks[k]
                error = np.nan if track.position is None else np.linalg.norm(track.position - places[s])
                found.append((float(error), track.sigma))
    errors, sigmas = np.reshape(found, (-1, 2)).T
    ranged = np.isfinite(errors)
    return BearingScore(
        len(found) / truth["active"].sum(),
        on_source / shown if shown else np.nan,
        ranged.mean() if found else np.nan,
        float(np.median(errors[ranged])) if ranged.any() else np.nan,
        np.mean(errors[ranged] <= HONEST_SIGMAS * sigmas[ranged]) if ranged.any() else np.nan,
        len({track.id for step in steps for track in step.tracks}) - len(set(truth["id"])),
    )


def _azimuth_errors(track: Track, places: NDArray) -> NDArray:
    return np.abs(wrap(to_angles(places - track.origin)[0] - to_angles(track.direction)[0]))


def simulated_bearing_score(scene: Scene) -> BearingScore:
    with tempfile.TemporaryDirectory() as folder:
        rig = write_simulation(simulate(scene), Path(folder))
        return bearing_score(rig.with_name("truth.csv"), tracked(load_rig(rig)))


def rows() -> Iterator[list[object]]:
    for kind in KINDS:
        scenes = (random_geometry(kind, seed, speech_files=speech_files()) for seed in SEEDS)
        columns = np.array([simulated_bearing_score(scene) for scene in scenes]).T
        yield [kind, *(np.nanmean(each) if np.isfinite(each).any() else None for each in columns)]


def main() -> None:
    header = ("kind", "recall", "precision", "with a position", "its error, m", "honest", "surplus ids")
    show(f"Random geometries, the mean of {len(SEEDS)} scenes each", header, rows())
