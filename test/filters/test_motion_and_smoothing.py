import numpy as np
import pytest

from doa_tracking.filters.kalman import linear_update
from doa_tracking.filters.motion import LinearMotion, named_motion
from doa_tracking.filters.rts import rts_smooth
from doa_tracking.filters.wrapped_filters import (
    rotating_ekf_update,
    rotating_ukf_update,
    wrapped_predict,
    wrapped_update,
)
from doa_tracking.geometry import wrap


def test_stepwise_noise_is_the_thesis_matrix_on_both_axes():
    dt = 0.4
    noise = named_motion("constant_velocity", 0.25, planar=True, stepwise=True).process_noise(dt)
    for axis in (0, 1):
        np.testing.assert_allclose(noise[axis::3, axis::3], 0.25 * np.array([[dt**2, dt], [dt, 1]]))
    assert not noise[2::3].any()
    noise = named_motion("constant_acceleration", 1.0, stepwise=True).process_noise(dt)
    np.testing.assert_allclose(noise[0, ::3], [dt**4 / 4, dt**3 / 2, dt**2 / 2])


def test_one_axis_motion_gains_velocity_along_that_axis_only():
    motion = named_motion("one_axis", 1.0, axis="x")
    state = motion.at_rest(np.zeros(3), np.eye(3))
    for step in range(1, 40):
        mean, covariance = motion.predict(*state, 0.1)
        state = linear_update(mean, covariance, 0.1 * step - mean[:3], np.eye(3), 0.01 * np.eye(3))
    np.testing.assert_allclose(state[0][3:], [1, 0, 0], atol=1e-3)


def test_smoothing_a_random_walk_equals_least_squares():
    measured, motion = np.random.default_rng(0).normal(size=12), LinearMotion((0.3,), derivatives=0)
    states = [(measured[:1], np.eye(1))]
    for value in measured[1:]:
        mean, covariance = motion.predict(*states[-1], 1.0)
        states.append(linear_update(mean, covariance, value - mean, np.eye(1), np.eye(1)))
    means, covariances = rts_smooth(*zip(*states, strict=True), motion.transition(1), motion.process_noise(1))
    steps = np.diff(np.eye(12), axis=0)
    posterior = np.linalg.inv(np.eye(12) + steps.T @ steps / 0.3)
    np.testing.assert_allclose(means[:, 0], posterior @ measured)
    np.testing.assert_allclose(covariances[:, 0, 0], np.diag(posterior))


def test_smoothing_an_angle_takes_the_short_way():
    means, _ = rts_smooth([[3.1], [-3.1]], np.ones((2, 1, 1)), np.eye(1), np.eye(1), angles=[0])
    assert abs(means[0, 0]) == pytest.approx(np.pi)


def test_the_corrected_azimuth_is_wrapped():
    mean, covariance = wrapped_update(np.array([3.1, 0.0]), np.eye(2), -3.0, 0.01)
    assert mean[0] == pytest.approx(wrap(3.1 + (2 * np.pi - 6.1) / 1.01))
    assert covariance[0, 0] == pytest.approx(0.01 / 1.01)


def test_a_measurement_opposite_the_mean_pulls_neither_way():
    assert wrapped_update(np.array([0.5, 0.0]), np.eye(2), 0.5 + np.pi, 0.5)[0][0] == pytest.approx(0.5)


@pytest.mark.parametrize("update", [wrapped_update, rotating_ekf_update, rotating_ukf_update])
def test_a_batch_of_circling_sources_is_followed(update):
    rng, motion = np.random.default_rng(1), LinearMotion((1e-5,))
    rates = np.array([0.2, -0.1, 0.0])
    state = np.zeros((3, 2)), np.tile(0.1 * np.eye(2), (3, 1, 1))
    for step in range(80):
        measured = rates * step + rng.normal(0, 0.1, 3)
        if update is not wrapped_update:
            measured = np.column_stack([np.cos(measured), np.sin(measured)])
        state = update(
            *wrapped_predict(*state, motion.transition(1), motion.process_noise(1)), measured, 0.01
        )
    assert np.abs(wrap(state[0][:, 0] - rates * 79)).max() < 0.15
    np.testing.assert_allclose(state[0][:, 1], rates, atol=0.02)
