"""Hold, Politis and Särkkä, table 1, and the regularisation of section 2.6."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from benchmarks.papers.runs import NO_DATA, ONE_TRACK, Bench, Run, reference, simulated
from benchmarks.tables import table
from doa_tracking.evaluation.metrics import positions
from doa_tracking.evaluation.plots import new_figure
from doa_tracking.filters.bearing_ekf import Viewpoints
from doa_tracking.filters.motion import named_motion
from doa_tracking.filters.ray_intersection import ray_midpoints
from doa_tracking.filters.unscented import SigmaPoints, unscented_update
from doa_tracking.geometry import to_angles, unit
from doa_tracking.io.tables import read_table, to_table
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source

SCENES = ("foa_triangle", "foa_line")
METHODS = {
    "intersection": ("intersection",),
    "ukf_naive": ("ukf_naive",),
    "ekf_sph": ("ekf_sph",),
    "ukf_sph": ("ukf_sph",),
    "ukf_sph, square root": ("ukf_sph", "tracker.square_root=true"),
    "ukf_vmf": ("ukf_vmf",),
    "ekf_sph, regularised": ("ekf_sph", "tracker.regularise=true"),
}
REGULARISATIONS = {
    "off": (),
    "as published": ("tracker.regularise=on",),
    "steep": ("tracker.regularise=on", "tracker.diffuseness_threshold=0.8", "tracker.diffuseness_slope=1e4"),
}
PAPER_BLOCK_S = 1024 / 48000
SPANS = ((0.0, 2.5), (3.5, 5.5), (6.5, 8.5), (9.5, 12.0))


def distances(truth: NDArray, times: NDArray, points: NDArray) -> NDArray:
    path = np.column_stack([np.interp(times, truth["t"], column) for column in positions(truth).T])
    return np.linalg.norm(points - path, axis=1)


def error_curve(bench: Bench, run: Run) -> tuple[NDArray, NDArray]:
    rows = to_table(run.steps)
    return rows["t"], distances(read_table(bench.truth), rows["t"], positions(rows))


def rms(values: NDArray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def with_paper_front_end(bench: Bench) -> list[float]:
    """Intersections, the naive UKF and the spherical one, with no bounds and no track management, on
    directions that are taken per sample and averaged over the paper's short blocks."""
    rig, truth, heard = load_rig(bench.rig_path), read_table(bench.truth), []
    for array in rig.arrays:
        samples, rate = soundfile.read(array.audio[0])
        field, size = samples @ array.microphones.first_order_encoder.T, round(PAPER_BLOCK_S * rate)
        per_sample = unit(field[:, :1] * field[:, 1:])[: len(field) // size * size]
        heard.append(unit(per_sample.reshape(-1, size, 3).mean(1)) @ array.pose.rotation.T)
    directions = np.stack(heard, axis=1)
    times = PAPER_BLOCK_S * (1 + np.arange(len(directions)))
    views = Viewpoints(
        np.array([array.pose.position for array in rig.arrays]), np.tile(np.eye(3), (len(heard), 1, 1))
    )
    crossings = [ray_midpoints(views.origins, rays) for rays in directions]
    means = np.array([points.mean(0) for points in crossings if len(points)])
    errors = [rms(distances(truth, times[[len(points) > 0 for points in crossings]], means))]
    motion, noise = named_motion("constant_velocity", 1.0), np.radians(5) ** 2 * np.eye(2 * len(heard))
    for circular in (False, True):
        state, path = motion.at_rest(positions(truth)[0], np.eye(3)), []
        for angles in np.stack(to_angles(directions), axis=-1):
            state = motion.predict(*state, PAPER_BLOCK_S)
            state = unscented_update(*state, views, angles.ravel(), noise, SigmaPoints(6), circular)
            path.append(state[0][:3])
        errors.append(rms(distances(truth, times, np.array(path))))
    return errors


def filters(benches: list[Bench], out: Path) -> Iterator[str]:
    figure, columns = new_figure(out / "hold.png", (12, 4)), []
    for axes, name, bench in zip(figure.subplots(1, 2, sharey=True), SCENES, benches, strict=True):
        runs = [
            bench.run("intensity", tracker, ONE_TRACK, *settings) for tracker, *settings in METHODS.values()
        ]
        for title, run in zip(METHODS, runs, strict=True):
            axes.plot(
                *error_curve(bench, run), label=title, linewidth=0.5 if title == "intersection" else 1.2
            )
        axes.set(title=name, xlabel="t (s)", ylabel="error (m)")
        runs.append(bench.run("intensity", "ekf_sph", ONE_TRACK, smooth=True))
        runs.append(bench.run("intensity", "intersection", ONE_TRACK, bounded=False))
        columns.append([run.score.rmse_all for run in runs])
    figure.axes[1].legend()
    figure.savefig(out / "hold.png")
    yield table(
        ["rmse_all (m)", *SCENES],
        zip([*METHODS, "ekf_sph, smoothed", "intersection, no bounds"], *columns, strict=True),
    )
    rows = zip(
        ("intersections", "naive UKF", "spherical UKF"), *map(with_paper_front_end, benches), strict=True
    )
    yield table(["with the paper's front end", *SCENES], rows)


def pauses(out: Path) -> str:
    """A noise source that walks on through three pauses of a second."""
    places = ((1.5, 1.0, 1.2), (6.5, 1.5, 1.8), (4.0, 5.0, 1.0))
    arrays = tuple(SceneArray(f"m{k}", "ambix", Motion.still(at)) for k, at in enumerate(places))
    walker = Source(Motion.through((0, 12), ((1.5, 2.5, 1.5), (6.5, 3.5, 1.5))), "noise", SPANS)
    figure, rows = new_figure(out / "hold_pauses.png", (12, 3.6)), []
    for axes, rt60 in zip(figure.subplots(1, 2, sharey=True), (0.2, 0.5), strict=True):
        axes.set(title=f"RT60 {rt60} s", xlabel="t (s); pauses are shaded", ylabel="error (m)")
        for (_, stop), (start, _) in itertools.pairwise(SPANS):
            axes.axvspan(stop, start, color="0.9", zorder=0)
        with simulated(Scene(Room(np.array([8.0, 6.0, 3.0]), rt60), arrays, (walker,), 12.0)) as bench:
            for switch, settings in REGULARISATIONS.items():
                run = bench.run("intensity", "ekf_sph", ONE_TRACK, *settings)
                times, errors = error_curve(bench, run)
                sounding = np.any([(start < times) & (times <= stop) for start, stop in SPANS], axis=0)
                rows.append((f"{rt60:g}", switch, rms(errors[sounding]), rms(errors[~sounding])))
                axes.plot(times, errors, label=switch)
    figure.axes[0].legend(title="regularisation", loc="upper left")
    figure.savefig(out / "hold_pauses.png")
    return table(["RT60 (s)", "regularisation", "RMS error while sounding (m)", "in pauses (m)"], rows)


def report(out: Path) -> Iterator[str]:
    yield "## Hold, Politis and Särkkä"
    benches = [bench for bench in map(reference, SCENES) if bench]
    yield from filters(benches, out) if benches else [NO_DATA]
    yield pauses(out)
