"""Twins for `trackers/management/association.py`."""

from collections.abc import Sequence
from math import exp, log, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.kernels.arrays import DOUBLE, SINGLE, doubles, empty, singles, zeros
from doa_tracking.kernels.c_types import (
    Doubles1,
    Doubles2,
    Doubles3,
    Index,
    Single,
    Singles1,
    Singles2,
    Singles3,
    Vec,
    logf,
)
from doa_tracking.kernels.tracker_rays import ray_ratios
from doa_tracking.kernels.vectors import dot, log_add_exp, minus, plus, row, row_in, set_row
from doa_tracking.trackers.management import association as plain_association

LEAD_SHARE = cython.declare(cython.double, plain_association.LEAD_SHARE)
LEAD_PROBABILITY = cython.declare(cython.double, plain_association._LEAD_PROBABILITY)
DEAF_PROBABILITY = cython.declare(cython.double, plain_association._DEAF_PROBABILITY)
TEMPERING = cython.declare(cython.double, plain_association._TEMPERING)
FACTORS = cython.declare(cython.int, 16)  # so many are multiplied before one logarithm; none can overflow


@twin_of(plain_association.associate)
def associate(rays: Any, points: Any, weights: Any, priors: Sequence[float], solitude: float) -> Any:
    strengths: Singles2 = singles(rays.strengths)
    exponents: Singles1 = singles(rays.exponents)
    masses: Doubles2 = doubles(weights)
    prior: Doubles1 = doubles([*priors, plain_association._UNTRACKED_PRIOR])
    frames, most, count = strengths.shape[0], strengths.shape[1], masses.shape[0]
    places = with_neighbours(doubles(points), masses, doubles(rays.origins))
    ratios: Singles3 = ray_ratios(rays, places)
    means: Doubles3 = mean_ratios(ratios, singles(weights), prior)
    shares: Doubles1 = empty(count + 1, DOUBLE)
    counts: Doubles1 = empty(count + 1, DOUBLE)
    fit_shares(means, strengths, exponents, prior, shares, counts)

    explained: Singles2 = zeros((frames, most), SINGLE)
    gains: Singles3 = empty((frames, most, count), SINGLE)
    chances: Doubles3 = empty((frames, most, count), DOUBLE)
    leading: Doubles2 = zeros((count, frames), DOUBLE)
    heard = 0.0
    for f in range(frames):
        for k in range(most):
            for t in range(count + 1):
                explained[f, k] += shares[t] * means[f, k, t]
            strength: float = strengths[f, k]
            clutter = 1 - strength
            total = clutter + strength * explained[f, k]
            heard += exponents[f] * strength
            for t in range(count):
                weighted = strength * means[f, k, t]
                by_others = max(total - shares[t] * weighted, clutter)
                if_absent = clutter + (by_others - clutter) / (1 - shares[t])
                gains[f, k, t] = shares[t] * strength / by_others if prior[t] else 0
                chances[f, k, t] = shares[t] * weighted / total
                leading[t, f] += logf(1 - LEAD_SHARE + LEAD_SHARE * (clutter + weighted) / if_absent)
        for t in range(count):
            leading[t, f] = unless_deaf(exponents[f] * leading[t, f])

    logs: Doubles2 = point_logs(ratios, gains, exponents)
    likelihoods: Doubles2 = empty((count, masses.shape[1]), DOUBLE)
    evidence, tracked, everything = [], 0.0, counts[count] + 1e-9
    for t in range(count):
        leads: float = 0.0
        best: float = 0.0
        for f in range(frames):
            leads, best = leads + leading[t, f], max(best, leading[t, f])
        genuine = against_neighbours(logs, masses, t, leads, max(prior[t], 1e-3), likelihoods)
        leads -= (1 - solitude) * plain_association._BEST_DISCOUNT * best
        exists = log_add_exp(log(1 - LEAD_PROBABILITY), log(LEAD_PROBABILITY) + leads)
        evidence.append(min(exists, exists * genuine))
        tracked, everything = tracked + counts[t] * genuine, everything + counts[t]
        for f in range(frames):
            for k in range(most):
                chances[f, k, t] *= genuine
    untracked = heard * (1 - tracked / everything)
    return plain_association.Association(
        chances.base, likelihoods.base, leading.base, evidence, explained.base, untracked
    )


@cython.cfunc
def unless_deaf(leading: float) -> float:
    return log_add_exp(log(DEAF_PROBABILITY), log(1 - DEAF_PROBABILITY) + leading)


@cython.cfunc
def with_neighbours(points: Doubles3, weights: Doubles2, origins: Doubles2) -> Any:
    """Track by track: its points, then its neighbours."""
    offsets: Doubles2 = plain_association._NEIGHBOURS
    size, each = points.shape[1], points.shape[1] + offsets.shape[0]
    places: Doubles2 = empty((points.shape[0] * each, 3), DOUBLE)
    for t in range(points.shape[0]):
        centre, distance = Vec(0, 0, 0), 0.0
        for p in range(size):
            set_row(places, t * each + p, row_in(points, t, p))
            centre = plus(centre, row_in(points, t, p), weights[t, p])
        for f in range(origins.shape[0]):
            gap = minus(centre, row(origins, f))
            distance += sqrt(dot(gap, gap)) / origins.shape[0]
        for p in range(offsets.shape[0]):
            set_row(places, t * each + size + p, plus(centre, row(offsets, p), distance))
    return places.base


@cython.cfunc
@cython.boundscheck(False)
def mean_ratios(ratios: Singles3, weights: Singles2, prior: Doubles1) -> Any:
    """(F, K, T + 1). The last is the untracked source's."""
    count, each = weights.shape[0], ratios.shape[2] // weights.shape[0]
    assert weights.shape[1] <= each and prior.shape[0] == count + 1
    means: Doubles3 = empty((ratios.shape[0], ratios.shape[1], count + 1), DOUBLE)
    for f in range(ratios.shape[0]):
        for k in range(ratios.shape[1]):
            means[f, k, count] = 1
            for t in range(count):
                mean: Single = 0
                for p in range(weights.shape[1]):
                    mean += ratios[f, k, t * each + p] * weights[t, p]
                means[f, k, t] = mean if prior[t] else 0
    return means.base


@cython.cfunc
def fit_shares(
    means: Doubles3,
    strengths: Singles2,
    exponents: Singles1,
    prior: Doubles1,
    shares: Doubles1,
    counts: Doubles1,
) -> cython.void:
    counts[:] = 0
    share_out(prior, counts, shares)
    for _ in range(plain_association._ITERATIONS):
        counts[:] = 0
        for f in range(means.shape[0]):
            for k in range(means.shape[1]):
                total: float = 1.0 - strengths[f, k]
                for t in range(means.shape[2]):
                    total += shares[t] * means[f, k, t] * strengths[f, k]
                for t in range(means.shape[2]):
                    counts[t] += shares[t] * means[f, k, t] * strengths[f, k] * exponents[f] / total
        share_out(prior, counts, shares)


@cython.cfunc
def share_out(prior: Doubles1, counts: Doubles1, shares: Doubles1) -> cython.void:
    total = 0.0
    for t in range(prior.shape[0]):
        total += prior[t] + counts[t]
    for t in range(prior.shape[0]):
        shares[t] = (prior[t] + counts[t]) / total


@cython.cfunc
@cython.boundscheck(False)
def point_logs(ratios: Singles3, gains: Singles3, exponents: Singles1) -> Any:
    """(T, places): the log-likelihood of each track's being at each of its places."""
    count, each, most = gains.shape[2], ratios.shape[2] // gains.shape[2], ratios.shape[1]
    assert gains.shape[0] == exponents.shape[0] == ratios.shape[0] and gains.shape[1] == most
    parts = (most + FACTORS - 1) // FACTORS
    products: Doubles3 = empty((ratios.shape[0] * parts, count, each), DOUBLE)
    powers: Doubles1 = empty(products.shape[0], DOUBLE)
    products[:, :, :] = 1
    for f in range(ratios.shape[0]):
        for k in range(most):
            part = f * parts + k // FACTORS
            powers[part] = TEMPERING * exponents[f]
            for t in range(count):
                gain = gains[f, k, t]
                for p in range(each):
                    products[part, t, p] *= 1 + gain * ratios[f, k, t * each + p]
    return powers.base.dot(np.log(products.base).reshape(powers.shape[0], -1)).reshape(count, each)


@cython.cfunc
def against_neighbours(
    logs: Doubles2, weights: Doubles2, t: Index, leads: float, prior: float, likelihoods: Doubles2
) -> float:
    size = weights.shape[1]
    top: float = logs[t, 0]
    for p in range(logs.shape[1]):
        top = max(top, logs[t, p])
    itself: float = 0.0
    neighbour: float = 0.0
    for p in range(size):
        likelihoods[t, p] = exp(logs[t, p] - top) + 1e-200
        itself += likelihoods[t, p] * weights[t, p]
    for p in range(size, logs.shape[1]):
        neighbour += exp(logs[t, p] - top) + 1e-200
    neighbour *= plain_association._NEIGHBOUR_ODDS / (logs.shape[1] - size) / prior
    silent: float = (itself + neighbour) * exp(min(-leads, 30)) * plain_association._SILENT_ODDS / prior
    for p in range(size):
        likelihoods[t, p] += neighbour + silent
    return itself / (itself + neighbour)
