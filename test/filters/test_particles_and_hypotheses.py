import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from doa_tracking.filters.hypotheses import FALSE, Presence, gaussian_density, hypothesis_weights, marginals
from doa_tracking.filters.particle import Swarm


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 3))
def test_fast_marginals_equal_the_enumeration(seed, peaks, sources):
    rng = np.random.default_rng(seed)
    weights = hypothesis_weights(*rng.random((3, peaks)), rng.random((peaks, sources)), rng.random(sources))
    summed, rows = np.zeros_like(weights), np.arange(peaks)
    for mapping in itertools.product(range(sources + 2), repeat=peaks):
        summed[rows, mapping] += weights[rows, mapping].prod()
    np.testing.assert_allclose(marginals(weights), summed / summed[0].sum())


def test_a_peak_that_nothing_explains_is_false():
    assert marginals(np.zeros((1, 3)))[0, FALSE] == 1


def test_presence_follows_the_recursions():
    after = Presence(tracked=0.2, activity=0.5, existence=0.8).advanced()
    assert after.activity == pytest.approx(0.95 * 0.2 + 0.05 * 0.8)
    assert after.existence == pytest.approx(0.2 + 0.8 * 0.4 / 0.6)


def test_density_is_the_normal_one():
    points, covariance = np.random.default_rng(0).normal(size=(5, 3)), np.eye(3) + 0.3
    expected = multivariate_normal(np.ones(3), covariance).pdf(points)
    np.testing.assert_allclose(gaussian_density(points, np.ones(3), covariance), expected)


def test_systematic_resampling_copies_in_proportion():
    rng = np.random.default_rng(1)
    swarm = Swarm(np.arange(50.0)[:, None] * np.ones(6), np.full(50, 0.02)).weighted(rng.random(50) ** 4)
    copies = np.bincount(swarm.resampled(rng).states[:, 0].astype(int), minlength=50)
    assert np.abs(copies - 50 * swarm.weights).max() < 1


@pytest.mark.parametrize("dt", [0.05, -0.05])
def test_velocities_settle_at_the_given_spread(dt):
    rng = np.random.default_rng(2)
    swarm = Swarm.around(np.zeros(3), np.zeros(3), 2000, rng)
    for _ in range(60):
        swarm, before = swarm.predicted(dt, 2.0, np.array([0.04, 0.5, 0.0]), rng), swarm
    np.testing.assert_allclose(swarm.states[:, 3:].std(0), [0.04, 0.5, 0.0], rtol=0.06)
    np.testing.assert_allclose(swarm.positions, before.positions + dt * before.states[:, 3:])
