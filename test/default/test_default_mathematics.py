import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import eval_legendre

from doa_tracking.filters import imm, quadrature
from doa_tracking.filters.direction_error import direction_terms, likelihood_ratio, measurement_terms
from doa_tracking.geometry import Pose, basis_about, from_angles, sphere_points, to_angles, unit
from doa_tracking.harmonics import degrees, real_harmonics
from doa_tracking.kernels.rays import mixture_moments
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS
from doa_tracking.types import Ambiguity

seeded = settings(derandomize=True, max_examples=30, deadline=None)
seeds = given(st.integers(0, 10**6))


@seeded
@seeds
def test_poses_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    rpy, quaternion = rng.uniform(-360, 360, 3), rng.normal(size=4)
    first, second = Pose.from_rpy_deg(rng.normal(size=3), rpy), Pose.from_quaternion((1, 2, 3), quaternion)
    assert np.allclose(first.rotation, Rotation.from_euler("xyz", rpy, degrees=True).as_matrix())
    assert np.allclose(second.rotation, Rotation.from_quat(quaternion).as_matrix())
    assert np.allclose((first.inverse() @ (first @ second)).position, (1, 2, 3))


@seeded
@seeds
def test_angles_and_bases(seed):
    direction = unit(np.random.default_rng(seed).normal(size=3))
    basis = basis_about(direction)
    assert np.allclose(from_angles(*to_angles(3 * direction)), direction)
    assert np.allclose(basis @ basis.T, np.eye(3))
    assert np.allclose(np.cross(basis[0], basis[1]), direction)


@seeded
@seeds
def test_harmonics_obey_the_addition_theorem(seed):
    first, second = unit(np.random.default_rng(seed).normal(size=(2, 3)))
    sums = np.bincount(degrees(7), real_harmonics(7, first) * real_harmonics(7, second))
    assert np.allclose(sums, (2 * np.arange(8) + 1) * eval_legendre(np.arange(8), first @ second))
    assert np.allclose(real_harmonics(1, first), [1, *(3**0.5 * first[[1, 2, 0]])])


@pytest.mark.parametrize(
    ("preset", "ambiguity", "axis"),
    [
        ("ambix", Ambiguity.NONE, (0, 0, 1)),
        ("ambeo", Ambiguity.NONE, (0, 0, 1)),
        ("matrix_voice", Ambiguity.MIRROR, (0, 0, 1)),
        ("ps_eye", Ambiguity.CONE, (0, 1, 0)),
    ],
)
def test_an_array_knows_what_it_cannot_hear(preset, ambiguity, axis):
    microphones = PRESETS[preset].microphones
    assert microphones.ambiguity is ambiguity
    assert np.allclose(microphones.axis, axis)


def test_a_near_source_is_seen_from_an_uneven_lines_centre():
    along = np.array([0.0, 0.03, 0.08, 0.3])
    line, source = Microphones.omni(np.outer(along, (1, 0, 0))), np.array([0.4, 1.0, 0.0])
    measured = -np.polyfit(along, np.linalg.norm(line.positions - source, axis=1), 1)[0]
    assert unit(source - line.centre)[0] == pytest.approx(measured, abs=0.005)
    assert abs(unit(source - line.positions.mean(0))[0] - measured) > 0.03


@pytest.mark.parametrize("ambiguity", list(Ambiguity))
@pytest.mark.parametrize("sigmas", [(0.08, 0.08), (0.07, 0.2)])
def test_the_direction_likelihood_is_a_density(ambiguity, sigmas):
    """Averaged over measurements drawn by chance, a likelihood ratio is one."""
    mirror, cone = np.array(ambiguity is Ambiguity.MIRROR), np.array(ambiguity is Ambiguity.CONE)
    measured = direction_terms(sphere_points(20000).T, mirror)
    rows = measurement_terms(measured, np.tile(sigmas, (20000, 1)), mirror, cone)
    ratios = likelihood_ratio(rows, direction_terms(from_angles(1.0, 0.6)[:, None], mirror))
    assert ratios.mean() == pytest.approx(1, abs=0.1)


@seeded
@seeds
def test_reweighed_points_give_the_kalman_update(seed):
    rng = np.random.default_rng(seed)
    row, measured, variance = unit(rng.normal(size=3)), rng.uniform(-1, 1), rng.uniform(2, 10)
    mean, covariance = quadrature.reweigh(np.exp(-((quadrature.POINTS @ row - measured) ** 2) / variance / 2))
    gain = row / (1 + variance)
    assert np.allclose(mean, gain * measured, atol=0.05)
    assert np.allclose(covariance, np.eye(3) - np.outer(gain, row), atol=0.08)


def test_one_point_with_all_the_weight_leaves_some_uncertainty():
    _, covariance = quadrature.reweigh(np.eye(len(quadrature.POINTS))[3])
    assert np.linalg.eigvalsh(covariance).min() > 0.1


def test_mixed_modes_have_the_moments_of_samples():
    rng = np.random.default_rng(0)
    means, roots = rng.normal(size=(3, 6)), rng.normal(size=(3, 6, 6)) / 3
    counts = (30000, 50000, 20000)
    samples = np.vstack(
        [m + rng.normal(size=(n, 6)) @ r.T for m, r, n in zip(means, roots, counts, strict=True)]
    )
    mean, covariance = mixture_moments(
        np.array([[[0.3, 0.5, 0.2]]]), means[None], (roots @ roots.swapaxes(1, 2))[None]
    )
    assert np.allclose(mean[0, 0], samples.mean(0), atol=0.02)
    assert np.allclose(covariance[0, 0], np.cov(samples.T), atol=0.03)


@seeded
@seeds
def test_switching_modes_keeps_the_mixtures_moments(seed):
    rng = np.random.default_rng(seed)
    probabilities, switches = rng.dirichlet(np.ones(3), 1), rng.dirichlet(np.ones(3), 3)
    means, roots = rng.normal(size=(1, 3, 6)), rng.normal(size=(1, 3, 6, 6))
    before = probabilities, means, roots @ roots.swapaxes(2, 3)
    after = imm.mixed(*before, switches)
    assert np.allclose(after[0], probabilities @ switches)
    moments = [mixture_moments(weights[:, None], *rest) for weights, *rest in (before, after)]
    assert all(map(np.allclose, *moments))


def test_the_points_have_a_gaussians_fourth_moment_along_every_axis():
    assert np.allclose(((quadrature.POINTS @ sphere_points(50).T) ** 4).mean(0), 3)
