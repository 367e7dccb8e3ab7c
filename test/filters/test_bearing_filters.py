import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from doa_tracking.filters.bearing_ekf import Viewpoints, extended_update
from doa_tracking.filters.motion import MODELS, named_motion
from doa_tracking.filters.pda_ekf import pda_update
from doa_tracking.filters.ray_intersection import ray_midpoints
from doa_tracking.filters.unscented import SigmaPoints, root_predict, root_update, unscented_update
from doa_tracking.filters.vmf import vmf_moments, vmf_update
from doa_tracking.geometry import from_angles, unit

ORIGINS = np.array([[5.0, 3.0, 1.2], [4.0, 7.5, 1.8], [8.0, 6.0, 1.0]])
VIEWS = Viewpoints(ORIGINS, np.tile(np.eye(3), (3, 1, 1)))
NOISE = np.radians(5) ** 2 * np.eye(6)
seeds = given(st.integers(0, 10**6))
quick = settings(max_examples=40, derandomize=True, deadline=None)


def through_root(mean, covariance, measured):
    mean, root = root_update(
        mean, np.linalg.cholesky(covariance), VIEWS, measured, NOISE, SigmaPoints(len(mean))
    )
    return mean, root @ root.T


UPDATES = {
    "ekf": lambda m, p, y: extended_update(m, p, VIEWS, y, NOISE),
    "ukf": lambda m, p, y: unscented_update(m, p, VIEWS, y, NOISE, SigmaPoints(len(m))),
    "root": through_root,
    "vmf": lambda m, p, y: vmf_update(m, p, VIEWS, from_angles(y[::2], y[1::2]), 200.0, SigmaPoints(len(m))),
    "pda": lambda m, p, y: pda_update(m, p, VIEWS, y.reshape(3, 1, 2), NOISE, 1.0),
}


@quick
@seeds
def test_jacobian_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    views = Viewpoints(rng.uniform(-5, 5, (3, 3)), Rotation.from_rotvec(rng.normal(size=(3, 3))).as_matrix())
    point, steps = rng.uniform(-5, 5, 3), 1e-6 * np.eye(3)
    angles, jacobian = views.linearise(point)
    np.testing.assert_allclose(angles, views.angles(point[None])[0], atol=1e-12)
    differences = np.angle(np.exp(1j * (views.angles(point + steps) - views.angles(point - steps))))
    np.testing.assert_allclose(jacobian, differences.T / 2e-6, atol=1e-6)


@pytest.mark.parametrize("name", UPDATES)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("offset", [(0, 0, 1.5), (0, 0, -1), (0, 0, 0), (1e-9, 0, 1e-9)])
def test_covariance_stays_positive_at_the_poles_and_on_an_array(name, model, offset):
    rng, motion, source = np.random.default_rng(1), named_motion(model, 1.0), ORIGINS[0] + offset
    mean, covariance = motion.at_rest(source, np.eye(3))
    for _ in range(30):
        measured = VIEWS.angles(source[None])[0] + rng.normal(0, 0.05, 6)
        measured[0] = rng.uniform(-np.pi, np.pi)  # no azimuth is defined there
        mean, covariance = UPDATES[name](*motion.predict(mean, covariance, 0.05), measured)
        assert np.isfinite(mean).all()
        np.linalg.cholesky(covariance)
        mean[:3] = source  # keeps it on the singular point


def walk_across_the_wrap(update):
    rng, motion = np.random.default_rng(2), named_motion("constant_velocity", 1.0)
    path = np.array([2.5, 1.5, 1.5]) + np.outer(np.arange(60) * 0.05, (0, 1, 0))
    state, errors = motion.at_rest(path[0] + 0.3, np.eye(3)), []
    for position, angles in zip(path, VIEWS.angles(path), strict=True):
        measured = np.angle(np.exp(1j * (angles + rng.normal(0, 0.05, 6))))
        state = update(*motion.predict(*state, 0.05), measured)
        errors.append(np.linalg.norm(state[0][:3] - position))
    return max(errors[10:])


@pytest.mark.parametrize("name", UPDATES)
def test_spherical_filters_cross_the_wrap(name):
    assert walk_across_the_wrap(UPDATES[name]) < 0.4


def test_the_naive_filter_breaks_at_the_wrap():
    mean, source = np.array([2.5, 2.7, 1.5, 0, 0, 0]), np.array([2.5, 3.05, 1.5])
    step = mean, 0.01 * np.eye(6), VIEWS, VIEWS.angles(source[None])[0], NOISE, SigmaPoints(6)
    assert np.linalg.norm(unscented_update(*step)[0][:3] - source) < 0.3
    assert np.linalg.norm(unscented_update(*step, circular=False)[0][:3] - source) > 2


@quick
@seeds
def test_square_root_form_equals_the_plain_one(seed):
    rng, motion = np.random.default_rng(seed), named_motion("constant_velocity", 1.0)
    mean, root = rng.uniform(0, 8, 6), np.tril(rng.normal(0, 0.2, (6, 6))) + 0.01 * np.eye(6)
    measured = rng.uniform(-1.5, 1.5, 6)
    plain = UPDATES["ukf"](*motion.predict(mean, root @ root.T, 0.05), measured)
    mean, root = root_update(*root_predict(mean, root, motion, 0.05), VIEWS, measured, NOISE, SigmaPoints(6))
    np.testing.assert_allclose(mean, plain[0], atol=1e-8)
    np.testing.assert_allclose(root @ root.T, plain[1], atol=1e-8)


def test_sigma_points_with_a_negative_weight_are_refused():
    with pytest.raises(ValueError, match="negative"):
        SigmaPoints(6, alpha=1.0, beta=0.0, kappa=-3.0)


def test_vmf_moments_match_samples():
    rng, concentration = np.random.default_rng(3), 4.0
    uniform = rng.random(200_000)
    height = 1 + np.log(uniform + (1 - uniform) * np.exp(-2 * concentration)) / concentration
    samples = from_angles(rng.uniform(0, 2 * np.pi, len(height)), np.arcsin(height))
    mean, covariance = vmf_moments(np.array([0.0, 0.0, 1.0]), concentration)
    np.testing.assert_allclose(mean, samples.mean(0), atol=3e-3)
    np.testing.assert_allclose(covariance, np.cov(samples.T), atol=3e-3)


class TestPda:
    mean, covariance = np.array([3.0, 4.0, 1.5, 0, 0, 0]), 0.05 * np.eye(6)
    measured = VIEWS.angles(np.array([[3.1, 4.1, 1.4]]))[0]

    def update(self, offsets, presence=1.0):
        candidates = self.measured.reshape(3, 1, 2) + np.array(offsets)
        return pda_update(self.mean, self.covariance, VIEWS, candidates, NOISE, presence)

    def test_a_far_candidate_is_ignored_and_what_remains_is_the_ekf(self):
        expected = extended_update(self.mean, self.covariance, VIEWS, self.measured, NOISE)
        for got, wanted in zip(self.update([(0, 0), (1.5, 0)]), expected, strict=True):
            np.testing.assert_allclose(got, wanted, atol=1e-9)

    def test_doubt_between_candidates_widens_the_covariance(self):
        assert np.trace(self.update([(0.1, 0), (-0.1, 0)])[1]) > np.trace(self.update([(0, 0)])[1])

    def test_the_update_scales_with_speech_presence(self):
        full, half = self.update([(0, 0)])[0], self.update([(0, 0)], 0.5)[0]
        np.testing.assert_allclose(half, (self.mean + full) / 2)
        np.testing.assert_allclose(self.update([(0, 0)], 0.0)[1], self.covariance)


def test_skew_rays_meet_halfway_and_only_in_front():
    origins = np.array([[0.0, 0, 0], [2, -1, 1]])
    np.testing.assert_allclose(ray_midpoints(origins, np.eye(3)[:2]), [[2, 0, 0.5]])
    assert not len(ray_midpoints(origins, np.array([[1.0, 0, 0], [0, -1, 0]])))
    assert not len(ray_midpoints(origins, np.array([[1.0, 0, 0], [1, 0, 0]])))
    np.testing.assert_allclose(ray_midpoints(ORIGINS, unit([1.0, 2, 3] - ORIGINS)), [[1, 2, 3]] * 3)
