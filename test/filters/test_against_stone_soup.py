"""The filters give what an independent library gives."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from doa_tracking.filters.bearing_ekf import Viewpoints, extended_update
from doa_tracking.filters.motion import named_motion
from doa_tracking.filters.rts import rts_smooth
from doa_tracking.filters.unscented import SigmaPoints, unscented_update

pytest.importorskip("stonesoup", reason="Stone Soup is a development dependency")
from stonesoup.models.measurement import nonlinear
from stonesoup.models.transition import linear
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.smoother.kalman import KalmanSmoother
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track
from stonesoup.updater.kalman import ExtendedKalmanUpdater, UnscentedKalmanUpdater

DT, VARIANCE = 0.05, np.radians(5) ** 2
ORIGINS = np.array([[5.0, 3.0, 1.2], [4.0, 7.5, 1.8], [8.0, 6.0, 1.0]])
VIEWS = Viewpoints(ORIGINS, np.tile(np.eye(3), (3, 1, 1)))
THEIR_ORDER = [0, 3, 1, 4, 2, 5]  # x, vx, y, vy, z, vz
START = np.array([2.7, 2.2, 1.3, 0, 0, 0])


@pytest.fixture(scope="module")
def measurements():
    """A walk across the first array's ±180°."""
    path = np.array([2.5, 2.4, 1.5]) + np.outer(np.arange(25) * DT, (0, 1, 0))
    angles = VIEWS.angles(path) + np.random.default_rng(0).normal(0, VARIANCE**0.5, (25, 6))
    return np.angle(np.exp(1j * angles))


def ours(update, measurements):
    states, state = [], (START, 0.2 * np.eye(6))
    for measured in measurements:
        predicted = named_motion("constant_velocity", 1.0).predict(*state, DT)
        state = update(*predicted, VIEWS, measured, VARIANCE * np.eye(6))
        states.append(state)
    return [np.array(part) for part in zip(*states, strict=True)]


def theirs(updater, measurements):
    motion = linear.CombinedLinearGaussianTransitionModel([linear.ConstantVelocity(1.0)] * 3)
    model = nonlinear.CombinedReversibleGaussianMeasurementModel(
        [
            nonlinear.CartesianToElevationBearing(6, (0, 2, 4), VARIANCE * np.eye(2), translation_offset=at)
            for at in ORIGINS[:, :, None]
        ]
    )
    track, state = Track(), GaussianState(START[THEIR_ORDER], 0.2 * np.eye(6), datetime(2000, 1, 1))
    for measured in measurements:
        now = state.timestamp + timedelta(seconds=DT)
        angles = [angle for az, el in measured.reshape(3, 2) for angle in (Elevation(el), Bearing(az))]
        predicted = KalmanPredictor(motion).predict(state, timestamp=now)
        state = updater.update(SingleHypothesis(predicted, Detection(angles, now, measurement_model=model)))
        track.append(state)
    return track, KalmanSmoother(motion)


def assert_same(means, covariances, track, tolerance):
    their_means = np.array([state.state_vector.ravel() for state in track], float)
    their_covariances = np.array([state.covar for state in track], float)
    np.testing.assert_allclose(means[:, THEIR_ORDER], their_means, atol=tolerance)
    np.testing.assert_allclose(
        covariances[:, THEIR_ORDER][..., THEIR_ORDER], their_covariances, atol=tolerance
    )


def test_extended_filter_and_smoother(measurements):
    means, covariances = ours(extended_update, measurements)
    track, smoother = theirs(ExtendedKalmanUpdater(None), measurements)
    assert_same(means, covariances, track, 1e-5)
    motion = named_motion("constant_velocity", 1.0)
    smoothed = rts_smooth(means, covariances, motion.transition(DT), motion.process_noise(DT))
    assert_same(*smoothed, smoother.smooth(track), 1e-5)


def test_unscented_filter(measurements):
    points = SigmaPoints(6, alpha=0.9, beta=2.0, kappa=-3.0)
    means, covariances = ours(lambda *step: unscented_update(*step, points), measurements)
    track, _ = theirs(UnscentedKalmanUpdater(None, alpha=0.9, beta=2.0, kappa=-3.0), measurements)
    # Their order of the state gives another Cholesky factor, and so slightly different sigma points.
    assert_same(means, covariances, track, 5e-4)


@pytest.mark.parametrize(
    ("name", "model"),
    [("constant_velocity", linear.ConstantVelocity), ("constant_acceleration", linear.ConstantAcceleration)],
)
def test_motion_models(name, model):
    motion, interval = named_motion(name, 0.7), timedelta(seconds=0.3)
    np.testing.assert_allclose(motion.transition(0.3)[::3, ::3], model(0.7).matrix(time_interval=interval))
    np.testing.assert_allclose(motion.process_noise(0.3)[::3, ::3], model(0.7).covar(time_interval=interval))
