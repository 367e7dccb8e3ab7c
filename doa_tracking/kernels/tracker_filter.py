"""Twins for `trackers/consensus/imm_bank.py`, with the parts of `filters/` that it calls."""

from math import exp, expm1, sqrt
from typing import Any

import cython

from doa_tracking.compiled import plain, twin_of
from doa_tracking.filters import quadrature
from doa_tracking.kernels.arrays import DOUBLE, doubles, empty, zeros
from doa_tracking.kernels.c_types import Bool, Doubles1, Doubles2, Doubles3, Doubles4, Index, Mat, Vec
from doa_tracking.kernels.vectors import (
    applied,
    combined,
    confined,
    diagonal,
    dot,
    plus,
    plus_matrix,
    plus_outer,
    row,
    row_in,
    set_row_in,
    vector,
)
from doa_tracking.trackers.consensus import imm_bank, modes

STILL = cython.declare(cython.int, modes.STILL)
POINTS = cython.declare(Doubles2, quadrature.POINTS)
TOP_SPEEDS = cython.declare(Doubles1, modes._TOP_SPEEDS)


@twin_of(imm_bank.ImmBank.predict)
def predict_bank(self: Any, dt: float) -> None:
    heard, transitions, noises = self._modes().matrices(dt)
    self._silences = self._silences + dt
    silences: Doubles1 = self._silences
    before: Doubles2 = doubles(self._probabilities)
    old_means: Doubles3 = doubles(self._means)
    old_covariances: Doubles4 = doubles(self._covariances)
    count, size = before.shape[0], before.shape[1]
    after: Doubles2 = zeros((count, size), DOUBLE)
    means: Doubles3 = zeros((count, size, 6), DOUBLE)
    covariances: Doubles4 = zeros((count, size, 6, 6), DOUBLE)
    joint: Doubles3 = empty((count, size, size), DOUBLE)
    for t in range(count):
        silent: Bool = silences[t] > imm_bank._SILENT_S
        velocity = Vec(0, 0, 0)
        for i in range(1, size):
            velocity = plus(
                velocity, Vec(old_means[t, i, 3], old_means[t, i, 4], old_means[t, i, 5]), before[t, i]
            )
        switches = self._modes(silent=True).matrices(dt)[0] if silent else heard
        switch_by_speed(switches, sqrt(dot(velocity, velocity)), silent, dt, joint, t)
        for j in range(size):
            for i in range(size):
                joint[t, j, i] = before[t, i] * joint[t, j, i] + 1e-12
                after[t, j] += joint[t, j, i]
            for i in range(size):
                joint[t, j, i] /= after[t, j]
    mix(joint, old_means, old_covariances, means, covariances)
    move(doubles(transitions), doubles(noises), means, covariances)
    confine(means, self._region)
    self._probabilities, self._means, self._covariances = after.base, means.base, covariances.base


@cython.cfunc
def switch_by_speed(
    switches: Doubles2, speed: float, silent: Bool, dt: float, joint: Doubles3, t: Index
) -> cython.void:
    """As `modes.by_speed`, but `joint[t]` gets a row per mode that is entered."""
    size = switches.shape[0]
    promotion: float = modes._PROMOTION_PER_S * dt
    stopping: float = (
        -expm1(-modes._STOPPING_PER_S * dt * exp(-((speed / modes._CREEPING) ** 2))) if silent else 0
    )
    for j in range(size):
        below = (j + size - 1) % size
        leaving = -expm1(-promotion * max(speed / TOP_SPEEDS[j] - 1, 0))
        entering = -expm1(-promotion * max(speed / TOP_SPEEDS[below] - 1, 0))
        for i in range(size):
            chance = switches[i, j] * (1 - leaving) + switches[i, below] * entering
            joint[t, j, i] = chance + stopping * ((j == STILL) - chance)


@cython.cfunc
@cython.boundscheck(False)
def mix(
    weights: Doubles3, means: Doubles3, covariances: Doubles4, mixed: Doubles3, spreads: Doubles4
) -> cython.void:
    """As `imm.mix`, into zeros."""
    assert weights.shape[0] == means.shape[0] == covariances.shape[0] == mixed.shape[0] == spreads.shape[0]
    assert weights.shape[2] == means.shape[1] == covariances.shape[1] and weights.shape[1] == mixed.shape[1]
    for t in range(weights.shape[0]):
        for j in range(weights.shape[1]):
            for a in range(6):
                for i in range(weights.shape[2]):
                    mixed[t, j, a] += weights[t, j, i] * (means[t, i, a] - means[t, 0, a])
                mixed[t, j, a] += means[t, 0, a]
            for i in range(weights.shape[2]):
                for a in range(6):
                    gap = means[t, i, a] - mixed[t, j, a]
                    for b in range(6):
                        second = covariances[t, i, a, b] + gap * (means[t, i, b] - mixed[t, j, b])
                        spreads[t, j, a, b] += weights[t, j, i] * second


@cython.cfunc
@cython.boundscheck(False)
def move(transitions: Doubles3, noises: Doubles3, means: Doubles3, covariances: Doubles4) -> cython.void:
    assert transitions.shape[0] == noises.shape[0] == means.shape[1]
    half: Doubles2 = empty((6, 7), DOUBLE)  # the transition times the covariance, and times the mean
    for t in range(means.shape[0]):
        for j in range(means.shape[1]):
            half[:, :] = 0
            for a in range(6):
                for c in range(6):
                    if transitions[j, a, c]:
                        half[a, 6] += transitions[j, a, c] * means[t, j, c]
                        for b in range(6):
                            half[a, b] += transitions[j, a, c] * covariances[t, j, c, b]
            for a in range(6):
                means[t, j, a] = half[a, 6]
                for b in range(6):
                    total: float = noises[j, a, b]
                    for c in range(6):
                        total += half[a, c] * transitions[j, b, c]
                    covariances[t, j, a, b] = total


@cython.cfunc
def confine(means: Doubles3, region: Any) -> cython.void:
    low, high = vector(region.low), vector(region.high)
    for t in range(means.shape[0]):
        for j in range(means.shape[1]):
            set_row_in(means, t, j, confined(row_in(means, t, j), low, high))


@twin_of(imm_bank.ImmBank.sigma_points)
def sigma_points(self: Any) -> Any:
    probabilities: Doubles2 = doubles(self._probabilities)
    means: Doubles3 = doubles(self._means)
    covariances: Doubles4 = doubles(self._covariances)
    count, size, each = means.shape[0], means.shape[1], POINTS.shape[0]
    roots: Doubles4 = zeros((count, size, 6, 3), DOUBLE)
    points: Doubles3 = empty((count, size * each, 3), DOUBLE)
    weights: Doubles2 = empty((count, size * each), DOUBLE)
    for t in range(count):
        for j in range(size):
            for b in range(3):  # the first three columns of the Cholesky factor
                for a in range(b, 6):
                    rest: float = covariances[t, j, a, b]
                    for c in range(b):
                        rest -= roots[t, j, a, c] * roots[t, j, b, c]
                    if a == b and not rest > 0:
                        return plain(imm_bank.ImmBank.sigma_points)(self)
                    roots[t, j, a, b] = sqrt(rest) if a == b else rest / roots[t, j, b, b]
            root = Mat(root_row(roots, t, j, 0), root_row(roots, t, j, 1), root_row(roots, t, j, 2))
            for p in range(each):
                set_row_in(
                    points, t, j * each + p, plus(row_in(means, t, j), applied(root, row(POINTS, p)), 1)
                )
                weights[t, j * each + p] = probabilities[t, j] / each
    self._roots = roots.base
    return points.base, weights.base


@cython.cfunc
def root_row(roots: Doubles4, t: Index, j: Index, a: Index) -> Vec:
    return Vec(roots[t, j, a, 0], roots[t, j, a, 1], roots[t, j, a, 2])


@twin_of(imm_bank.ImmBank.update)
def update_bank(self: Any, observations: Any, association: Any) -> None:
    likelihoods: Doubles2 = doubles(association.likelihoods)
    roots: Doubles4 = doubles(self._roots)
    probabilities: Doubles2 = self._probabilities.copy()
    means: Doubles3 = self._means.copy()
    covariances: Doubles4 = self._covariances.copy()
    silences: Doubles1 = self._silences.copy()
    each, neighbourhood = POINTS.shape[0], float(quadrature._NEIGHBOURHOOD[0, 0])
    for t in range(means.shape[0]):
        everything: float = 0.0
        for j in range(means.shape[1]):
            total: float = 0.0
            squares: float = 0.0
            shift = Vec(0, 0, 0)
            shape = diagonal(-1, -1, -1)
            for p in range(each):
                total += likelihoods[t, j * each + p]
            for p in range(each):
                weight: float = likelihoods[t, j * each + p] / total
                point = row(POINTS, p)
                squares += weight * weight
                shift, shape = plus(shift, point, weight), plus_outer(shape, point, weight)
            coarseness: float = max(squares - 2.0 / each, 0) * neighbourhood
            shape = plus_matrix(plus_outer(shape, shift, -1), diagonal(1, 1, 1), coarseness)
            for a in range(6):
                means[t, j, a] += dot(root_row(roots, t, j, a), shift)
                half = combined(root_row(roots, t, j, a), shape)
                for b in range(6):
                    covariances[t, j, a, b] += dot(half, root_row(roots, t, j, b))
            probabilities[t, j] *= total
            everything += probabilities[t, j]
        for j in range(means.shape[1]):
            probabilities[t, j] /= everything
        if not association.evidence[t] < imm_bank._SOUND_AT:
            silences[t] = 0
    confine(means, self._region)
    self._probabilities, self._silences = probabilities.base, silences.base
    self._means, self._covariances = means.base, covariances.base


@twin_of(imm_bank.ImmBank.moments)
def bank_moments(self: Any) -> Any:
    count = len(self._means)
    means, covariances = zeros((count, 1, 6), DOUBLE), zeros((count, 1, 6, 6), DOUBLE)
    weights = doubles(self._probabilities[:, None])
    mix(weights, self._means * imm_bank._REAL, self._covariances * imm_bank._REAL_PAIRS, means, covariances)
    return means[:, 0], covariances[:, 0]
