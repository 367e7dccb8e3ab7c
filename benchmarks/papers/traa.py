"""Traa and Smaragdis, fig. 4: the wrapped filter against the rotating-vector EKF and UKF."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.data import data_folder, speech_files
from benchmarks.papers.runs import NO_DATA, ONE_TRACK
from benchmarks.tables import table
from doa_tracking import offline
from doa_tracking.estimators.phase_ls import PhaseLeastSquares
from doa_tracking.evaluation.plots import new_figure
from doa_tracking.filters.wrapped_filters import (
    rotating_ekf_update,
    rotating_ukf_update,
    wrapped_predict,
    wrapped_update,
)
from doa_tracking.geometry import from_angles, to_angles, unit, wrap
from doa_tracking.io.audio_files import open_files
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate

SEQUENCES, STEPS = 1000, 150
RATE_NOISE = 1e-5
PROCESS_NOISES = (0.001, 0.01, 0.1, 0.5)
VECTOR_NOISES = (0.05, 0.1, 0.25, 0.5, 1.0)
TRANSITION = np.array([[1.0, 1.0], [0.0, 1.0]])
FILTERS = ("wrapped", "EKF", "UKF", "EKF, angle only", "UKF, angle only")


def estimator_errors() -> NDArray:
    """The azimuth errors of `phase_ls` in the paper's room, for a talker who circles its array at 1 m."""
    triangle = Microphones.omni([(0, 0, 0), (0.01, 0, 0), (0, 0.01, 0)])
    centre, times = np.array([2.5, 2.5, 1.5]), np.arange(0, 16.1, 0.1)
    talker = Source(
        Motion.through(times, centre + from_angles(0.8 * times, 0.0)), tuple(speech_files()) or "voice"
    )
    array = SceneArray("m", triangle, Motion.still(centre))
    scene = Scene(Room(np.array([5.0, 5.0, 3.0]), 0.165), (array,), (talker,), duration=16.0, snr_db=40.0)
    estimator = PhaseLeastSquares(PhaseLeastSquares.Params(), ArraySetup(triangle, scene.sample_rate))
    frames = [frame for frame in estimator.process(simulate(scene).audio["m"]) if frame.activity > 0.5]
    return np.array([wrap(to_angles(frame.directions[0])[0] - 0.8 * (frame.t - 0.05)) for frame in frames])


def mean_squared_errors(process_noise: float, vector_noise: float, errors: NDArray) -> list[float]:
    """Eq. 20 for each of `FILTERS`. All see the same draws, and are told the true noise levels."""
    rng = np.random.default_rng(0)
    rates = np.cumsum(rng.normal(0, RATE_NOISE**0.5, (STEPS, SEQUENCES)), axis=0)
    truth = np.cumsum(rates + rng.normal(0, process_noise**0.5, rates.shape), axis=0)
    truth += rng.uniform(-np.pi, np.pi, SEQUENCES)
    heard = (
        truth + errors[(np.arange(STEPS)[:, None] + rng.integers(len(errors), size=SEQUENCES)) % len(errors)]
    )
    vectors = from_angles(heard, 0.0)[..., :2] + rng.normal(0, vector_noise**0.5, (*truth.shape, 2))
    angles = np.arctan2(vectors[..., 1], vectors[..., 0])
    angle_noise = -2 * np.log(np.cos(angles - truth).mean())  # the wrapped Gaussian that fits
    vector_noise += float(np.mean(errors**2))

    def error(
        update: Callable[..., tuple[NDArray, NDArray]], measurements: NDArray, variance: float
    ) -> float:
        noise = np.diag([process_noise, RATE_NOISE])
        state = np.column_stack([wrap(truth[0]), rates[0]]), np.tile(noise, (SEQUENCES, 1, 1))
        estimates = []
        for measured in measurements[1:]:
            state = update(*wrapped_predict(*state, TRANSITION, noise), measured, variance)
            estimates.append(state[0][:, 0])
        return float(np.mean(wrap(estimates - truth[1:]) ** 2))

    baselines = (rotating_ekf_update, rotating_ukf_update)
    return [
        error(wrapped_update, angles, angle_noise),
        *(error(update, vectors, vector_noise) for update in baselines),
        *(error(update, unit(vectors), angle_noise) for update in baselines),
    ]


def real_clips() -> str:
    """The plugins on real hardware, for a talker who stands right on the wrap, at 180°."""
    data = data_folder()
    if data is None:
        return NO_DATA
    folder, rows = data / "recordings" / "respeaker", []
    for centimetres in (50, 150, 250):
        clip = {"mic": folder / f"a180e20_{centimetres}cm.flac"}
        rig = load_rig(
            folder / "rig.yaml",
            audio=clip,
            estimator="phase_ls",
            tracker="wrapped_kalman",
            settings=[ONE_TRACK],
        )
        heard = [
            frame.directions[0]
            for frame in offline.recording_frames(rig, open_files(rig))
            if frame.activity > 0.5
        ]
        tracked = [
            track.direction for step in offline.track_recording(rig, open_files(rig)) for track in step.tracks
        ]
        errors = (np.degrees(wrap(to_angles(each)[0] - np.pi)) for each in (heard, tracked))
        rows.append((centimetres, *(float(np.sqrt(np.mean(each**2))) for each in errors)))
    return table(
        ["real talker at (cm)", "`phase_ls`, RMS error (°)", "with `wrapped_kalman`"], rows, digits=1
    )


def report(out: Path) -> Iterator[str]:
    yield "## Traa and Smaragdis"
    errors = estimator_errors()
    yield f"`phase_ls` errs by {np.degrees(np.sqrt(np.mean(errors**2))):.1f}° RMS in the paper's room."
    results = {(v, w): mean_squared_errors(v, w, errors) for v in PROCESS_NOISES for w in VECTOR_NOISES}
    yield f"Circular MSE in rad², over {SEQUENCES} sequences of {STEPS} steps:"
    rows = [(f"{v:g}", f"{w:g}", *values) for (v, w), values in results.items()]
    yield table(["process noise", "measurement noise", *FILTERS], rows, digits=3)
    yield real_clips()

    figure = new_figure(out / "traa.png", (13, 3.6))
    for axes, process_noise in zip(figure.subplots(1, len(PROCESS_NOISES)), PROCESS_NOISES, strict=True):
        curves = np.transpose([results[process_noise, w] for w in VECTOR_NOISES])
        for name, curve in zip(FILTERS, curves, strict=True):
            axes.plot(VECTOR_NOISES, curve, "o--" if "only" in name else "o-", label=name)
        axes.set(title=f"process noise {process_noise:g} rad²", xlabel="measurement noise λ²")
    figure.axes[0].set_ylabel("circular MSE (rad²)")
    figure.axes[0].legend()
    figure.savefig(out / "traa.png")
