"""One Kalman step for three arrays against Stone Soup's, and every method's load with four arrays."""

from __future__ import annotations

import importlib.util
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.runs import simulated
from benchmarks.tables import table
from doa_tracking.filters.bearing_ekf import Viewpoints, extended_update
from doa_tracking.filters.motion import named_motion
from doa_tracking.filters.unscented import SigmaPoints, unscented_update
from doa_tracking.plugins import BUILT_IN
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, DEFAULT_TRACKER
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.types import STEP_S

ORIGINS = np.array([[5.0, 3.0, 1.2], [4.0, 7.5, 1.8], [8.0, 6.0, 1.0]])
VIEWS = Viewpoints(ORIGINS, np.tile(np.eye(3), (3, 1, 1)))
MEASURED = VIEWS.angles(np.array([[2.5, 4.0, 1.5]]))[0]
VARIANCE = np.radians(5) ** 2
ROUNDS, ROUND_S = 15, 0.03


def our_step(update: Callable[..., object]) -> Callable[[], object]:
    motion, noise = named_motion("constant_velocity", 1.0), VARIANCE * np.eye(6)
    state = motion.at_rest(np.array([2.4, 4.1, 1.4]), np.eye(3))
    return lambda: update(*motion.predict(*state, STEP_S), VIEWS, MEASURED, noise)


def stone_soup_steps(unscented: bool) -> list[Callable[[], object]]:
    """Both ways to write it: one stacked correction, and one correction per array."""
    from stonesoup.models.measurement import nonlinear
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types import angle, detection, hypothesis, state
    from stonesoup.updater.kalman import ExtendedKalmanUpdater, UnscentedKalmanUpdater

    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(1.0)] * 3))
    updater = (UnscentedKalmanUpdater if unscented else ExtendedKalmanUpdater)(None)
    start = datetime(2000, 1, 1)
    now = start + timedelta(seconds=STEP_S)
    sensor = partial(nonlinear.CartesianToElevationBearing, 6, (0, 2, 4), VARIANCE * np.eye(2))
    models = [sensor(translation_offset=origin) for origin in ORIGINS[:, :, None]]
    pairs = [[angle.Elevation(up), angle.Bearing(around)] for around, up in MEASURED.reshape(3, 2)]
    stacked = (
        [value for pair in pairs for value in pair],
        nonlinear.CombinedReversibleGaussianMeasurementModel(models),
    )

    def step(detections: list[Any]) -> object:
        # A new prior each time, as in a running filter: Stone Soup caches by identity.
        belief = predictor.predict(state.GaussianState([2.4, 0, 4.1, 0, 1.4, 0], np.eye(6), start), now)
        for each in detections:
            belief = updater.update(hypothesis.SingleHypothesis(belief, each))
        return belief

    return [
        partial(step, [detection.Detection(values, now, measurement_model=model) for values, model in way])
        for way in ([stacked], zip(pairs, models, strict=True))
    ]


def microseconds(step: Callable[[], object]) -> float:
    start, calls = time.process_time(), 0
    while (spent := time.process_time() - start) < ROUND_S:
        for _ in range(10):
            step()
        calls += 10
    return 1e6 * spent / calls


def kalman_step() -> str:
    if importlib.util.find_spec("stonesoup") is None:
        return "Skipped: `pip install stonesoup`."
    rows = []
    for name, update in (("EKF", extended_update), ("UKF", partial(unscented_update, points=SigmaPoints(6)))):
        steps = [our_step(update), *stone_soup_steps(name == "UKF")]
        ours, *theirs = np.median([[microseconds(step) for step in steps] for _ in range(ROUNDS)], axis=0)
        rows.append((name, ours, *theirs, min(theirs) / ours))
    header = [
        "filter",
        "ours (µs)",
        "Stone Soup, stacked (µs)",
        "array by array (µs)",
        "ratio to its faster way",
    ]
    return table(header, rows, digits=0)


def four_arrays() -> str:
    """Each estimator with the default tracker and each tracker with the default estimator."""
    corners = ((1, 1, 1.0), (5, 1, 2.0), (5, 4, 1.0), (1, 4, 2.0))
    talkers = tuple(Source(Motion.still(at)) for at in ((2, 2, 1.6), (4, 2.5, 1.2), (2.5, 3.5, 1.7)))
    pairs = [(name, DEFAULT_TRACKER) for name in BUILT_IN["estimator"]]
    pairs += [(DEFAULT_ESTIMATOR, name) for name in BUILT_IN["tracker"] if name != DEFAULT_TRACKER]
    columns = []
    for preset, rate in (("respeaker_usb_v2", 16000), ("ambeo", 48000)):
        arrays = tuple(SceneArray(f"m{k}", preset, Motion.still(at)) for k, at in enumerate(corners))
        with simulated(Scene(Room(np.array([6.0, 5.0, 2.8]), 0.3), arrays, talkers, 4.0, rate)) as bench:
            columns.append([run and run.cpu for run in (bench.try_run(*pair) for pair in pairs)])
    rows = [(*pair, *loads) for pair, *loads in zip(pairs, *columns, strict=True) if any(loads)]
    return table(["estimator", "tracker", "ReSpeaker, 16 kHz", "A-format, 48 kHz"], rows)


def report(out: Path) -> Iterator[str]:
    yield "## A Kalman step for three arrays"
    yield kalman_step()
    yield "## CPU seconds per second of audio, with four arrays"
    yield four_arrays()
