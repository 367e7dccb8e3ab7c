"""Sharing each candidate softly among the tracks, a source not yet tracked, and clutter.

A candidate of strength w has the likelihood `1 - w + w Σ πₖ Lₖ` against chance, where Lₖ is its
likelihood ratio for source k and πₖ is the share of this step's sound that k makes. One set of
shares serves all arrays. That is what tells a talker from a crossing of wrong rays or reflections:
a talker has moments when most candidates of every array point at it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.trackers.management.rays import Rays

LEAD_SHARE = 0.6
"""The share of a step's sound that the hypothesis "this source is speaking now" gives to it."""
LEAD_CHANCE = 0.4
"""How often a source that exists leads a step."""
_UNTRACKED_PRIOR = 0.3
_ITERATIONS = 3
_HALO = 1.3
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
    explained: Array
    """(F, K): each candidate's likelihood ratio under all the tracks together."""
    untracked: float
    """About how many independent candidates no track accounts for."""


def associate(rays: Rays, points: Array, point_weights: Array, priors: Array) -> Association:
    """`points` (T, P, 3) and `point_weights` (T, P) describe where each track may be; `priors` (T,)
    how likely each is to be sounding."""
    shape, count = rays.strengths.shape, len(points)
    strengths, worth = rays.strengths.ravel(), np.repeat(rays.worth, shape[1])
    ratios = rays.ratios(points.reshape(-1, 3)).reshape(len(strengths), *point_weights.shape)
    mean_ratios = np.ones((count + 1, len(strengths)), np.float32)
    np.matmul(
        ratios.swapaxes(0, 1), point_weights.astype(np.float32)[..., None], out=mean_ratios[:-1, :, None]
    )

    clutter, weighted, mass = 1 - strengths, mean_ratios * strengths, worth @ strengths
    counts = prior = np.append(priors, _UNTRACKED_PRIOR).astype(np.float32)
    for _ in range(_ITERATIONS):  # expectation-maximisation of the shares
        shares = counts / counts.sum()
        counts = prior + shares * (weighted @ (worth / (clutter + shares @ weighted)))
    shares = counts / counts.sum()
    total = clutter + shares @ weighted
    haloed = mean_ratios.copy()
    haloed[:-1] = (
        rays.closest.ravel() * (1 - _HALO**-2) + _HALO**-2 / np.cbrt(mean_ratios[:-1] + 1e-20)
    ) ** -3
    explained = shares @ haloed

    own = shares[:-1, None] * weighted[:-1]
    rest = np.maximum(total - own, clutter)
    without = clutter + strengths * np.maximum(explained - shares[:-1, None] * haloed[:-1], 0) / (
        1 - shares[:-1, None]
    )
    leading = np.log(1 - LEAD_SHARE + LEAD_SHARE * (clutter + weighted[:-1]) / without) * worth
    ratios *= (shares[:-1, None] * strengths / rest).T[..., None]
    ratios += 1
    log_likelihoods = worth @ np.log(ratios, out=ratios).reshape(len(strengths), -1)
    return Association(
        (own / total).T.reshape(*shape, count),
        log_likelihoods.reshape(point_weights.shape),
        leading.reshape(count, *shape).sum(-1).T,
        explained.reshape(shape),
        float(mass * (counts[-1] - prior[-1]) / max(counts.sum() - prior.sum(), 1e-6)),
    )


def agreed(leading: Array, alone: bool) -> Array:
    """The sum over the frames on axis 0, less a part of the best one: a reflection convinces one array only."""
    total = leading.sum(0)
    return total if alone else total - _BEST_DISCOUNT * np.maximum(leading.max(0), 0)


def step_evidence(leading: Array) -> Array:
    """The log-likelihood ratio that a source exists, from the one that it leads a step."""
    return np.logaddexp(np.log(1 - LEAD_CHANCE), np.log(LEAD_CHANCE) + leading)
