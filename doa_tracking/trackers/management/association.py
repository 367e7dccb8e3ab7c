"""Sharing each candidate softly among the tracks, a source not yet tracked, and clutter.

A candidate of strength w has the likelihood `1 - w + w Σ πₖ Lₖ` against chance, where Lₖ is its
likelihood ratio for source k and πₖ is the share of this step's sound that k makes. One set of
shares serves all arrays. That is what tells a talker from a crossing of wrong rays or reflections:
a talker has moments when most candidates of every array point at it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.geometry import Array, from_angles
from doa_tracking.trackers.management.rays import Rays

LEAD_SHARE = 0.6
"""The share of a step's sound that the hypothesis "this source is speaking now" gives to it."""
LEAD_CHANCE = 0.4
"""How often a source that exists leads a step."""
_UNTRACKED_PRIOR = 0.3
_ITERATIONS = 3
_PP = 1.0
_NEIGHBOUR_M = 1.0
_NEIGHBOUR_ODDS = 0.3
_NEIGHBOURS = np.column_stack(
    [np.sqrt(np.arange(0.5, 32) / 8)[:, None] * from_angles(np.arange(32) * 2.39996, 0.0)]
)
_BEST_DISCOUNT = 0.3


@dataclass(frozen=True, eq=False)
class Association:
    """For F frames, K candidates and T tracks."""

    weights: Array
    """(F, K, T): the chance that a candidate came from a track."""
    log_likelihoods: Array
    """(T, points): of each track's points, with the other tracks as they are."""
    evidence: Array
    """(F, T): the log-likelihood ratio that a track leads this step, against its not being there."""
    genuine: Array
    """(T,): the chance that a track's candidates came from its source, and not from a stranger near it."""
    explained: Array
    """(F, K): each candidate's likelihood ratio under all the tracks together."""
    untracked: float
    """About how many independent candidates no track accounts for."""


def associate(rays: Rays, points: Array, point_weights: Array, priors: Array) -> Association:
    """`points` (T, P, 3) and `point_weights` (T, P) describe where each track may be; `priors` (T,)
    how likely each is to be sounding."""
    shape, (count, size) = rays.strengths.shape, point_weights.shape
    strengths, worth = rays.strengths.ravel(), np.repeat(rays.worth, shape[1])
    clutter, weights = 1 - strengths, point_weights.astype(np.float32)[..., None]
    neighbours = (points * weights).sum(1, keepdims=True) + _NEIGHBOUR_M * _NEIGHBOURS
    ratios = rays.ratios(np.concatenate([points, neighbours], axis=1).reshape(-1, 3))
    ratios = ratios.reshape(len(strengths), count, -1)
    mean_ratios = np.ones((count + 1, len(strengths)), np.float32)  # the last row is the untracked source
    np.matmul(ratios[..., :size].swapaxes(0, 1), weights, out=mean_ratios[:-1, :, None])
    weighted = mean_ratios * strengths
    shares, counts = _shares(weighted, clutter, worth, priors)
    explained = shares @ mean_ratios
    total, own = clutter + strengths * explained, shares[:-1, None] * weighted[:-1]
    rest = np.maximum(total - own, clutter)

    ratios *= (shares[:-1, None] * strengths / rest).T[..., None]
    ratios += 1
    logs = (worth @ np.log(ratios, out=ratios).reshape(len(strengths), -1)).reshape(count, -1)
    likelihoods = np.exp(logs - logs.max(1, keepdims=True), dtype=float) + 1e-300
    stranger = _NEIGHBOUR_ODDS * likelihoods[:, size:].sum(1) / len(_NEIGHBOURS) / priors**_PP
    itself = (likelihoods[:, :size] * point_weights).sum(1)
    genuine = itself / (itself + stranger)

    without = clutter + (rest - clutter) / (1 - shares[:-1, None])
    leading = np.log(1 - LEAD_SHARE + LEAD_SHARE * (clutter + weighted[:-1]) / without) * worth
    untracked = counts[-1] + counts[:-1] @ (1 - genuine)
    return Association(
        (own / total * genuine[:, None]).T.reshape(*shape, count),
        np.log(likelihoods[:, :size] + stranger[:, None]),
        leading.reshape(count, *shape).sum(-1).T,
        genuine,
        explained.reshape(shape),
        float(worth @ strengths * untracked / max(counts.sum(), 1e-6)),
    )


def _shares(weighted: Array, clutter: Array, worth: Array, priors: Array) -> tuple[Array, Array]:
    """Each source's share of the step, and its count of candidates, by expectation-maximisation."""
    prior = np.array([*priors, _UNTRACKED_PRIOR], np.float32)
    shares = prior / prior.sum()
    for _ in range(_ITERATIONS):
        counts = shares * (weighted @ (worth / (clutter + shares @ weighted)))
        shares = prior + counts
        shares /= shares.sum()
    return shares, counts


def agreed(leading: Array, alone: bool) -> Array:
    """The sum over the frames on axis 0, less a part of the best one: a reflection convinces one array only."""
    total = leading.sum(0)
    return total if alone else total - _BEST_DISCOUNT * np.maximum(leading.max(0), 0)


def step_evidence(leading: Array) -> Array:
    """The log-likelihood ratio that a source exists, from the one that it leads a step."""
    return np.logaddexp(np.log(1 - LEAD_CHANCE), np.log(LEAD_CHANCE) + leading)
