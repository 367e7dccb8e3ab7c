"""Shahid, sections 2.4 and 3.4: a 400 Hz tone in front of a line of ten microphones, in a free field."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.tables import table
from doa_tracking import plugins
from doa_tracking.evaluation.plots import new_figure
from doa_tracking.geometry import Pose
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig, PluginChoice, Rig
from doa_tracking.types import STEP_S, DoaFrame, Observation

TONE_HZ, RATE = 400.0, 9000
SPACING = 0.4  # under half a wavelength, as eq. 2.3 asks; the appendix has 1 m
LINE = Microphones.omni([(SPACING * (k - 4.5), 0.0, 0.0) for k in range(10)])
NOISES, CELLS = (0.0, 0.1, 0.25, 0.5, 1.0, 4.0), (1, 2, 5, 10)
MODELS = ("one_axis", "constant_velocity", "constant_acceleration")
SECONDS, PLACES = 6.0, 100
PATHS = {
    "along y": lambda t: (0.42 + 0 * t, 2 + 0.5 * t),
    "constant velocity": lambda t: (-2 + 0.6 * t, 2 + 0.5 * t),
    "constant acceleration": lambda t: (-2 + 0.12 * t**2, 5 - 2 * t + 0.33 * t**2),
}


def search(cell: float) -> PluginChoice:
    return PluginChoice(
        "delay_and_sum",
        {"grid": "positions", "cell_m": cell, "reach_m": 6, "min_hz": 360, "max_hz": 440, "candidates": 1},
    )


def listen(path: NDArray, noise: float, cell: float) -> list[DoaFrame]:
    """`path` has the source's x and y at every sample. The tone's amplitude is 1."""
    delays = np.linalg.norm(path[:, None] - LINE.positions[:, :2], axis=-1) / 343
    samples = np.sin(2 * np.pi * TONE_HZ * (np.arange(len(path))[:, None] / RATE - delays))
    samples += noise * np.random.default_rng(0).standard_normal(samples.shape)
    return plugins.make_estimator(search(cell), plugins.ArraySetup(LINE, RATE)).process(
        samples.astype(np.float32)
    )


def located(frames: list[DoaFrame]) -> NDArray:
    return np.array([frame.directions[0, :2] * frame.ranges[0] for frame in frames])


def rmse(found: NDArray, truth: NDArray) -> float:
    return float(np.sqrt(np.mean(np.sum((found - truth) ** 2, axis=1))))


def localisation(noise: float, cell: float) -> float:
    places = np.random.default_rng(1).uniform((-2, 2), (2, 5), (PLACES, 2))
    frames = listen(np.repeat(places, round(2 * STEP_S * RATE), axis=0), noise, cell)
    return rmse(located(frames[1::2]), places)


def tracked(frames: list[DoaFrame], model: str) -> tuple[NDArray, NDArray]:
    """The causal and the smoothed path, with NaN before the track starts."""
    values = {"motion": model, "max_sources": 1, "sigma_m": 0.2}
    array = ArrayConfig("line", LINE, estimator=search(SPACING))
    tracker = plugins.make_tracker(
        Rig((array,), source_height=0.0, tracker=PluginChoice("position_kalman", values))
    )
    tracker.keep_history()
    causal = [tracker.step(frame.t, [Observation(replace(frame, array="line"), Pose())]) for frame in frames]
    smoothed = [tracks for _, tracks in tracker.smoothed()]
    paths = np.array(
        [[step[0].position[:2] if step else (np.nan,) * 2 for step in steps] for steps in (causal, smoothed)]
    )
    return paths[0], paths[1]


def report(out: Path) -> Iterator[str]:
    yield "## Shahid"
    errors = [[localisation(noise, SPACING / parts) for parts in CELLS] for noise in NOISES]
    yield f"RMS error in metres over {PLACES} places 2 to 5 m away, for microphones r = {SPACING} m apart:"
    rows = [(f"{noise:g}", *row) for noise, row in zip(NOISES, errors, strict=True)]
    yield table(["noise amplitude", *(f"cell r/{parts}" for parts in CELLS)], rows)

    figure, rows = new_figure(out / "shahid.png", (15, 3.8)), []
    by_cell, *plans = figure.subplots(1, 1 + len(PATHS))
    by_cell.plot(SPACING / np.array(CELLS), np.transpose(errors), "o-")
    by_cell.set(xlabel="cell (m)", ylabel="RMS error (m)")
    by_cell.legend([f"noise {noise:g}" for noise in NOISES])
    settled = slice(round(1 / STEP_S), None)
    for plan, (name, path) in zip(plans, PATHS.items(), strict=True):
        frames = listen(np.column_stack(path(np.arange(round(SECONDS * RATE)) / RATE)), 2.0, SPACING / 2)
        truth = np.column_stack(path(np.array([frame.t for frame in frames])))
        plan.plot(*truth.T, color="0.7", linewidth=5, label="truth")
        plan.plot(*located(frames).T, "k.", markersize=3, label="measured")
        cells = []
        for model in MODELS:
            paths = tracked(frames, model)
            cells.append(" / ".join(f"{rmse(each[settled], truth[settled]):.2f}" for each in paths))
            plan.plot(*paths[0].T, label=model)
        plan.set(title=name, xlabel="x (m)", ylabel="y (m)", xlim=(-2.5, 2.5))
        rows.append((name, rmse(located(frames)[settled], truth[settled]), *cells))
    plans[0].legend(fontsize="small", loc="upper left")
    figure.savefig(out / "shahid.png")
    yield "RMS error in metres after the first second, causal / smoothed, at noise amplitude 2 and cell r/2:"
    yield table(["path", "measured", *MODELS], rows)
