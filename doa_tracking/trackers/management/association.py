"""The associator: each vote is shared softly among the tracks, a source not yet tracked, and clutter.

As in the probabilistic multi-hypothesis tracker (Streit and Luginbuhl, "Probabilistic multi-hypothesis
tracking"), a source may make any number of a step's votes. One of strength w has the likelihood

    1 - w + w Σₖ πₖ Lₖ

against chance, where Lₖ is its likelihood ratio for source k, and πₖ is k's share of this step's
sound. One set of shares serves all arrays. That is what tells a talker from a crossing of wrong rays
or reflections: a talker has moments when most votes of every array point at it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.direction_error import chance, range_peaks
from doa_tracking.kernels.filtering import reweighted_sums, tangent_errors
from doa_tracking.trackers.management.rays import Rays
from doa_tracking.trackers.management.sightlines import Sightlines

LEAD_SHARE = 0.7
"""The share of a step's sound that the hypothesis "this source leads the step" gives to it."""
QUIET_PRIOR = 0.4
"""That a tentative, silent or untracked source sounds, against one whose track is active."""
_DEAF_PROBABILITY = 0.08  # that an array does not hear the source that leads at the others
_MEAN_WORTH = 2.1  # votes are worth more for where a source is than for whether it is there
_USUAL_STRENGTH = 0.65  # where a source makes only weaker votes than this, they err more together
_MIN_SURENESS = 0.3


class Association(NamedTuple):
    """For T tracks and F frames of K votes."""

    weights: NDArray
    """(T, F, K): the probability that a vote came from a track."""
    leading: NDArray
    """(T, F): the log-likelihood ratio that a track leads a frame, against its not being there."""
    ratios: NDArray
    """(T, F, K): each vote's likelihood ratio for a track, times that track's share."""
    shares: NDArray
    """(T,): each track's share of the step's sound."""
    counts: NDArray
    """(T,): the same without the prior."""
    nearness: NDArray
    """(T,): how near the step's votes lie to a track on average, from 0 to 1."""


class FrameMeans(NamedTuple):
    """Of each track's votes in each frame. All are (T, F, 3)."""

    errors: NDArray
    precisions: NDArray
    usual: NDArray
    """The precision of a usual one of these votes, by its sigmas and its strength."""
    scatter: NDArray
    """The factor by which they scatter more than that says."""


def vote_errors(rays: Rays, lines: Sightlines, offsets: NDArray) -> NDArray:
    """(T, F, K, 3): from each track's expected coordinates, moved by (T, F, 3) `offsets`, to each vote's."""
    return tangent_errors(rays.directions, rays.log_ranges, lines.axes, lines.distances, offsets)


def associate(
    rays: Rays, errors: NDArray, scatter: NDArray, spreads: NDArray, priors: NDArray
) -> Association:
    """`spreads` (T, F, 3) are the variances of the tracks' expected coordinates, and `priors` (T,) say how
    likely each track is to be sounding."""
    variances = rays.variances * scatter[:, :, None] + spreads[:, :, None]
    squares = errors * errors / variances
    sigmas, views = np.sqrt(variances), rays.views
    ratios = 1 / chance(sigmas, rays.directions[..., 0], views.mirror[:, None], views.cone[:, None])
    if rays.ranged:
        ratios *= range_peaks(sigmas[..., 2])
    near = 1 / (1 + (squares[..., 0] + squares[..., 1] + squares[..., 2]) / 2)
    near *= near * near
    ratios *= near
    clutter, weighted = 1 - rays.strengths, ratios * rays.strengths
    shares, counts = _shares(weighted, rays, priors)
    shares = shares[:, None, None]
    by_track = shares[:-1] * weighted
    total = clutter + shares[-1] * rays.strengths + by_track.sum(0)
    if_absent = clutter + np.maximum(total - by_track - clutter, 0) / (1 - shares[:-1])
    leading = np.log(1 - LEAD_SHARE + LEAD_SHARE * (clutter + weighted) / if_absent).sum(2) * rays.exponents
    nearness = (near * rays.strengths).sum((1, 2)) / (rays.strengths.sum() + 1e-9)
    return Association(
        by_track / total,
        unless_deaf(leading),
        shares[:-1] * ratios,
        shares[:-1, 0, 0],
        counts[:-1] / (counts.sum() + 1e-9),
        nearness,
    )


def frame_means(
    rays: Rays, errors: NDArray, scatter: NDArray, weights: NDArray, spreads: NDArray
) -> FrameMeans:
    """Of the votes that have the (T, F, K) `weights`, by two rounds of iteratively reweighted least
    squares."""
    variances, weights = rays.variances * scatter[:, :, None], weights + 1e-30
    sums = reweighted_sums(errors, variances + spreads[:, :, None], weights, 0 * spreads)
    counts, precisions, weighted, squares = reweighted_sums(errors, variances, weights, sums[2] / sums[1])
    worth = np.minimum(_MEAN_WORTH * rays.exponents, 1)[:, None]
    # The mean is a step's own, so the scatter about the track also has that mean's error.
    means = weighted / precisions
    about_track = (squares + means * means * precisions) / counts
    strengths = (weights * rays.strengths).sum(2, keepdims=True) / weights.sum(2, keepdims=True) + 1e-3
    usual = precisions / counts * scatter * np.sqrt(strengths / _USUAL_STRENGTH)
    return FrameMeans(means, precisions * worth, usual, 2 * about_track * scatter)


def sureness(weights: NDArray) -> NDArray:
    """(T, F, 1): how surely a frame's votes are a track's.

    Soft association draws their mean towards the track by about this factor. Undoing that keeps the pull on
    the track, and claims less information (Louis, "Finding the observed information matrix when using the EM
    algorithm"). Otherwise a talker who walks beside another would seem to stand.
    """
    return np.maximum((weights * weights).sum(2) / (weights.sum(2) + 1e-9), _MIN_SURENESS)[..., None]


def unless_deaf(leading: NDArray) -> NDArray:
    """A frame's log-likelihood ratio, given that its array may not hear the source at all."""
    return np.logaddexp(math.log(_DEAF_PROBABILITY), math.log(1 - _DEAF_PROBABILITY) + leading)


def detection(leading: NDArray, witnesses: NDArray) -> NDArray:
    """The probability that an array does hear a source that leads, from the result of `unless_deaf` and from
    how far it has been one of its `witnesses`."""
    hears = np.maximum(witnesses, 2 * _DEAF_PROBABILITY)
    ratios = hears * np.maximum(np.exp(np.minimum(leading, 30)) - _DEAF_PROBABILITY, 0)
    return ratios / (ratios + 1 - hears * (1 - _DEAF_PROBABILITY))


def _shares(weighted: NDArray, rays: Rays, priors: NDArray) -> tuple[NDArray, NDArray]:
    """Each track's share of the step, and last that of an untracked source, by expectation-maximisation."""
    rows = np.concatenate([weighted, rays.strengths[None]]).reshape(len(priors) + 1, -1)
    clutter, exponents = 1 - rows[-1], rays.exponents.repeat(weighted.shape[2])
    prior = np.append(priors, QUIET_PRIOR)
    shares = prior / prior.sum()
    for _ in range(2):
        counts = shares * rows.dot(exponents / (clutter + shares.dot(rows)))
        # One voice mostly fills a step. Squaring gives it to the track that fits best, not to both of two.
        shares = prior + counts * counts * (counts.sum() / (counts @ counts + 1e-9))
        shares /= shares.sum()
    return shares, counts
