"""What is believed of each source: its position, its velocity, and each array's bias in hearing it.

This is an interacting multiple model filter (Blom and Bar-Shalom, "The interacting multiple model algorithm
for systems with Markovian switching coefficients") of extended Kalman filters. With the biases in the state,
arrays that disagree do not pull a still source to and fro, and the covariance covers what no averaging
removes. Corrections are made in direction and inverse range from the array that hears best, as in Aidala and
Hammel, "Utilization of modified polar coordinates for bearings-only tracking". So one Gaussian can be a ray,
and narrow to a point.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.imm import mixed
from doa_tracking.kernels.filtering import kalman_corrections, polar_steps
from doa_tracking.kernels.rays import mixture_moments
from doa_tracking.trackers.management.modes import (
    ACCELERATION,
    LEVEL,
    MOVING,
    SHARES,
    STILL,
    Modes,
    agility,
    modes,
)
from doa_tracking.trackers.management.rays import Rays
from doa_tracking.trackers.management.sightlines import Sightlines

_BIAS_TURN = 1.0  # radians by which a source moves round an array before its bias is another
_NEIGHBOUR = 0.35  # how far, over its distance, the next talker may stand from a track
_NEIGHBOUR_ODDS = 0.1
_DEGREES = 8.0  # of freedom, of the Student's t that a bias follows, and a frame's mean error
_MAX_RESCALE = 2.0  # of the range, in one correction


class Expectation(NamedTuple):
    """Of T tracks in F views. B is 2, or 3 once votes have had ranges."""

    lines: Sightlines
    jacobians: NDArray
    """(T, F, B, D): of the coordinates, by the state."""
    offsets: NDArray
    """(T, F, 3): the biases that have been learnt."""
    spreads: NDArray
    """(T, F, 3): the variances of the expected coordinates."""


class Beliefs:
    """Of T tracks in M modes. A state is x, y, z, vx, vy, vz and then, coordinate by coordinate, each array's
    bias over its standard deviation."""

    mean: NDArray
    """(T, D), of all modes together."""
    covariance: NDArray

    def __init__(self, array_count: int, level: bool) -> None:
        """With `level`, sources keep their height."""
        self._arrays, self._level, size = array_count, level, 6 + 2 * array_count
        self.probabilities = np.zeros((0, len(SHARES)))
        self.means, self.covariances = (
            np.zeros((0, len(SHARES), size)),
            np.zeros((0, len(SHARES), size, size)),
        )
        self.sigmas = np.zeros((0, size - 6))
        """The standard deviations that the biases are counted in."""
        self._mix()

    def add(self, position: NDArray, covariance: NDArray) -> None:
        size = self.means.shape[2]
        means, covariances = (
            np.zeros((1, len(SHARES), size)),
            self._modes(ACCELERATION, 1.0).first[None].copy(),
        )
        means[..., :3], covariances[..., :3, :3], covariances[..., 6:, 6:] = (
            position,
            covariance,
            np.eye(size - 6),
        )
        self.probabilities = np.vstack([self.probabilities, SHARES])
        self.sigmas = np.vstack([self.sigmas, np.ones(size - 6)])
        self.means = np.concatenate([self.means, means])
        self.covariances = np.concatenate([self.covariances, covariances])
        self._mix()

    def keep(self, rows: list[int]) -> None:
        self.probabilities, self.sigmas = self.probabilities[rows], self.sigmas[rows]
        self.means, self.covariances = self.means[rows], self.covariances[rows]
        self.mean, self.covariance = self.mean[rows], self.covariance[rows]

    def predict(self, dt: float, acceleration: float, silent: list[int], arrays: NDArray) -> None:
        """`silent` is 1 for each source in a pause, and `arrays` (A, 6) are their positions and
        velocities."""
        squares = np.square(self.mean[:, None, :6] - arrays).reshape(len(silent), -1, 2, 3).sum(3)
        turns = dt * np.sqrt(squares[..., 1] / (squares[..., 0] + 1))
        model = self._modes(acceleration, dt)
        self.probabilities, means, covariances = mixed(
            self.probabilities, self.means, self.covariances, model.switches[silent]
        )
        factors = agility(means[..., 3:6])
        transitions, noises = model.transitions[silent], model.noises * factors[..., None, None]
        biases = np.arange(6, means.shape[2])
        kept = np.tile(np.exp(-turns / _BIAS_TURN), len(biases) // self._arrays)[:, None]
        transitions[..., biases, biases], noises[..., biases, biases] = kept, 1 - kept * kept
        self.means = (transitions @ means[..., None])[..., 0]
        self.covariances = transitions @ covariances @ transitions.swapaxes(2, 3) + noises
        self._mix()

    def expect(self, rays: Rays, lines: Sightlines) -> Expectation:
        if rays.ranged and self.means.shape[2] < 6 + 3 * self._arrays:
            self._add_range_biases()
        size, views = self.means.shape[2], rays.views
        count = 2 + rays.ranged
        jacobians = np.zeros((*lines.distances.shape, count, size))
        jacobians[..., :3] = lines.jacobians[:, :, :count]
        frames, coordinates = np.arange(len(views.arrays))[:, None], np.arange(count)
        columns = 6 + coordinates * self._arrays + views.arrays[:, None]
        jacobians[:, frames, coordinates, columns] = sigmas = self.sigmas[:, columns - 6]
        offsets, spreads = np.zeros((2, *lines.distances.shape, 3))
        offsets[..., :count] = sigmas * self.mean[:, columns]
        spreads[..., :count] = (jacobians @ self.covariance[:, None] * jacobians).sum(3)
        return Expectation(lines, jacobians, offsets, spreads)

    def correct(
        self, expected: Expectation, errors: NDArray, precisions: NDArray, chances: NDArray, anchors: NDArray
    ) -> NDArray:
        """Take in each frame's mean `errors` (T, F, 3) of those `precisions`, which are the tracks' with the
        (T,) `chances`. Return the probability that they are not a neighbour's instead.

        One vote is too vague to tell two talkers a metre apart, but a step's votes together are not.
        `anchors` (T, 6) are the position and the velocity of the array that hears each track best.
        """
        count, _, coordinates, size = expected.jacobians.shape
        jacobians = expected.jacobians.reshape(count, -1, size)
        errors = errors.copy()
        errors[..., 1] = np.maximum(errors[..., 1], -expected.lines.drops)
        squares = (errors * errors * precisions / (1 + precisions * expected.spreads)).sum(2, keepdims=True)
        precisions = precisions * np.minimum((_DEGREES + 2) / (_DEGREES + squares), 1)
        errors, precisions = (each[..., :coordinates].reshape(count, -1) for each in (errors, precisions))

        means = np.concatenate([self.means, self.mean[:, None]], axis=1)
        covariances = np.concatenate([self.covariances, self.covariance[:, None]], axis=1)
        distances = expected.lines.distances.sum(1) / expected.lines.distances.shape[1]
        covariances[:, -1, :3, :3] += ((_NEIGHBOUR * distances) ** 2)[:, None, None] * np.diag(LEVEL)
        innovations = errors[:, None] - (means - self.mean[:, None]) @ jacobians.swapaxes(1, 2)
        steps, reductions, logs = kalman_corrections(covariances, jacobians, innovations, precisions)

        likelihoods = np.exp(logs - logs.max(1, keepdims=True)) + 1e-100
        joint = self.probabilities * likelihoods[:, :-1]
        own = joint.sum(1)
        either = own + _NEIGHBOUR_ODDS * likelihoods[:, -1]
        heard = joint * (chances / either)[:, None]
        self.probabilities = heard + self.probabilities * (1 - heard.sum(1, keepdims=True))
        gains = (heard / self.probabilities)[..., None]
        steps, reductions = steps[:, :-1], reductions[:, :-1]
        changes = ((1 - gains) * steps)[..., None] * steps[:, :, None] - reductions
        covariances = self.covariances + gains[..., None] * changes
        self.covariances = (covariances + covariances.swapaxes(2, 3)) / 2  # rounding would grow
        self._move(gains * steps, anchors)
        return own / either

    def limit(
        self,
        normals: NDArray,
        targets: NDArray,
        sigmas: NDArray,
        anchors: NDArray,
        pulls: NDArray | float = 0.0,
    ) -> None:
        """A belief is never vaguer than the prior, which puts `normals` (T, 3) · position at `targets` with
        `sigmas`. Where it is, the prior is measured with the precision that it lacks. Where it is not, it
        goes the shares `pulls` of the way to the prior."""
        columns = (self.covariances[..., :3] @ normals[:, None, :, None])[..., 0]
        variances = (columns[..., :3] * normals[:, None]).sum(2)
        gains = np.maximum(variances - (sigmas * sigmas)[:, None], 0) / (variances * variances)
        if np.count_nonzero(gains + pulls):
            misses = targets[:, None] - (self.means[..., :3] * normals[:, None]).sum(2)
            self.covariances -= (gains[..., None] * columns)[..., None] * columns[:, :, None]
            lacking = pulls * np.maximum((sigmas * sigmas)[:, None] - variances, 0)
            self.covariances[..., :3, :3] += (
                lacking[..., None, None] * (normals[:, None] * normals[..., None])[:, None]
            )
            self._move((np.maximum(gains, pulls / variances) * misses)[..., None] * columns, anchors)

    def confine(self, low: NDArray, high: NDArray, anchors: NDArray) -> None:
        """Bring means that have left the bounds back, along the way that is least certain."""
        for axis in range(3):
            places = self.means[..., axis]
            misses = np.minimum(np.maximum(places, low[axis]), high[axis]) - places
            if low[axis] < high[axis] and np.count_nonzero(misses):
                columns = self.covariances[..., axis]
                self._move((misses / columns[..., axis])[..., None] * columns, anchors)

    def moments(self, row: int) -> tuple[NDArray, NDArray]:
        """Of one track's position and velocity."""
        covariance = self.covariance[row, :6, :6].copy()
        setting_off = self.covariances[row, STILL, 3:6, 3:6]
        covariance[3:, 3:] -= 0.999 * self.probabilities[row, STILL] * setting_off
        return self.mean[row, :6].copy(), covariance

    def inflation(self, row: int) -> float:
        """The sum of a track's squared biases, over what is to be expected from how well they are known."""
        biases = self.mean[row, 6:]
        known = len(biases) - sum(self.covariance[row].diagonal().tolist()[6:])
        return max(float(_DEGREES / 2 + biases @ biases) / (_DEGREES / 2 + max(known, 0)), 1)

    def weigh_biases(self, usual: NDArray, anchors: NDArray) -> None:
        """Make the beliefs what they would be, had the biases always had the `usual` (T, A, 3) standard
        deviations. A bias follows Student's t, so one that has proved large gets a larger one."""
        count, size = self.mean.shape
        usual = usual.swapaxes(1, 2).reshape(count, -1)[:, : size - 6]
        squares = self.mean[:, 6:] ** 2 + self.covariance.diagonal(0, 1, 2)[:, 6:]
        squares = np.where(self.sigmas < 1, squares * self.sigmas**2, usual * usual)
        sigmas = np.minimum(np.sqrt((_DEGREES * usual * usual + squares) / (_DEGREES + 1)), 0.99)
        ratios, self.sigmas = self.sigmas / sigmas, sigmas
        jacobians = np.broadcast_to(np.eye(size)[6:], (count, size - 6, size))
        # Mixing modes can leave biases vaguer than their prior. No more precision can be taken than is there.
        widest = np.linalg.eigvalsh(self.covariances[..., 6:, 6:]).max((1, 2), initial=1)[:, None]
        precisions = np.maximum(ratios * ratios - 1, (ratios * ratios - 1) / widest)
        steps, reductions, _ = kalman_corrections(
            self.covariances, jacobians, -self.means[..., 6:], precisions
        )
        scales = np.hstack([np.ones((count, 6)), ratios])[:, None]
        self.covariances = (self.covariances - reductions) * scales[..., None] * scales[:, :, None]
        self.means *= scales
        self._move(steps * scales, anchors)

    def inherit(self, row: int, other: int, anchors: NDArray) -> None:
        """Take in where the `other` track, of the same source and by earlier sound, expects it."""
        columns = self.covariances[row, :, :, :3]
        gains = columns @ np.linalg.inv(columns[:, :3] + self.covariance[other, :3, :3])
        steps = np.zeros_like(self.means)
        steps[row] = (gains @ (self.mean[other, :3] - self.means[row, :, :3])[..., None])[..., 0]
        self.covariances[row] -= gains @ columns.swapaxes(1, 2)
        self._move(steps, anchors)

    def transform(self, row: int, matrix: NDArray, origin: NDArray) -> None:
        """Scale or reflect a track's position and velocity about `origin`."""
        whole = np.eye(self.means.shape[2])
        whole[:3, :3] = whole[3:6, 3:6] = matrix
        self.means[row] = self.means[row] @ whole.T
        self.means[row, :, :3] += origin - matrix @ origin
        self.covariances[row] = whole @ self.covariances[row] @ whole.T
        self._mix()

    def blur(self, row: int, covariance: NDArray) -> None:
        """Add this to a track's position."""
        self.covariances[row, :, :3, :3] += covariance
        self.covariance[row, :3, :3] += covariance

    def loosen(self, row: int, anchor: NDArray, variance: float) -> None:
        """Add this relative variance to a track's range."""
        scaling = self.means[row, :, :6] - anchor  # how the states change with the log range
        scaling[STILL, 3:] = 0
        self.covariances[row, :, :6, :6] += variance * scaling[:, None] * scaling[:, :, None]
        self._mix()

    def _move(self, steps: NDArray, anchors: NDArray) -> None:
        """Add (T, M, D) `steps` to the means in direction and inverse range, and carry the covariances along.
        What no bearing can tell must stay so, or the filter would find a range in its own corrections."""
        self.means, self.covariances = polar_steps(
            self.means, self.covariances, steps, anchors, MOVING, _MAX_RESCALE
        )
        self._mix()

    def _mix(self) -> None:
        means, covariances = mixture_moments(self.probabilities[:, None], self.means, self.covariances)
        self.mean, self.covariance = means[:, 0], covariances[:, 0]

    def _modes(self, acceleration: float, dt: float) -> Modes:
        return modes(acceleration, self._level, round(dt, 6), self.means.shape[2])

    def _add_range_biases(self) -> None:
        more = (0, self._arrays)
        self.means = np.pad(self.means, ((0, 0), (0, 0), more))
        self.sigmas = np.pad(self.sigmas, ((0, 0), more), constant_values=0.1)
        self.covariances = np.pad(self.covariances, ((0, 0), (0, 0), more, more))
        self.covariances[..., -self._arrays :, -self._arrays :] = np.eye(self._arrays)
        self._mix()
