"""Sharing each candidate softly among the tracks, a source not yet tracked, and clutter.

A candidate of strength w has the likelihood `1 - w + w Σ πₖ Lₖ` against chance, where Lₖ is its
likelihood ratio for source k and πₖ is the share of this step's sound that k makes. One set of
shares serves all arrays. That is what tells a talker from a crossing of wrong rays or reflections:
a talker has moments when most candidates of every array point at it.

A single candidate is too vague to tell two talkers a metre apart, but a step's candidates together
are not. So each track is also weighed against a stranger near it, or it would slide over to whoever
spoke next.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doa_tracking.geometry import Array, from_angles
from doa_tracking.trackers.management.rays import Rays

LEAD_SHARE = 0.6
"""The share of a step's sound that the hypothesis "this source is speaking now" gives to it."""
_LEAD_CHANCE = 0.4  # how often a source that exists leads a step
_UNTRACKED_PRIOR = 0.3
_ITERATIONS = 2
_BEST_DISCOUNT = 0.3  # of the best array's evidence: a reflection convinces one array only
_SILENT_ODDS = 0.5
_STRANGER_ODDS = 0.2
_STRANGERS = np.sqrt(np.arange(0.5, 20) / 5)[:, None] * from_angles(np.arange(20) * 2.39996, 0.0)
"""Offsets from a track, spread evenly over a level disc of two metres' radius."""


@dataclass(frozen=True, eq=False)
class Association:
    """For F frames, K candidates and T tracks."""

    weights: Array
    """(F, K, T): the chance that a candidate came from a track."""
    likelihoods: Array
    """(T, points): of each track's points, up to a factor per track, with the other tracks as they are."""
    leading: Array
    """(T, F): the log-likelihood ratio that a track leads a frame, against its not being there."""
    evidence: list[float]
    """Per track, this step's log-likelihood ratio that it exists."""
    explained: Array
    """(F, K): each candidate's likelihood ratio under all the tracks together."""
    untracked: float
    """About how many independent candidates no track accounts for."""


def unassociated(rays: Rays) -> Association:
    nothing = np.zeros((0, 0))
    mass = float(rays.worth @ rays.strengths.sum(1))
    return Association(nothing, nothing, nothing, [], np.ones_like(rays.strengths), mass)


def associate(rays: Rays, points: Array, chances: Array, priors: Sequence[float], alone: bool) -> Association:
    """`points` (T, P, 3) and their `chances` (T, P) say where each track may be; `priors`, how likely
    each is to be sounding."""
    shape, (count, size) = rays.strengths.shape, chances.shape
    strengths, worth = rays.strengths.ravel(), rays.worth.repeat(shape[1])
    strangers = chances[:, None] @ points + _STRANGERS
    ratios = rays.ratios(np.concatenate([points, strangers], axis=1).reshape(-1, 3))
    ratios = ratios.reshape(len(strengths), count, -1)
    mean_ratios = np.ones((count + 1, len(strengths)), np.float32)  # the last row is the untracked source
    np.matmul(
        ratios[..., :size].swapaxes(0, 1),
        chances.astype(np.float32)[..., None],
        out=mean_ratios[:-1, :, None],
    )

    clutter, weighted = 1 - strengths, mean_ratios * strengths
    shares, counts = _shares(weighted, clutter, worth, priors)
    explained, track_shares = shares @ mean_ratios, shares[:-1, None]
    total, own = clutter + strengths * explained, track_shares * weighted[:-1]
    rest = np.maximum(total - own, clutter)
    ratios *= (track_shares * strengths / rest).T[..., None]
    ratios += 1
    logs = (worth @ np.log(ratios, out=ratios).reshape(len(strengths), -1)).reshape(count, -1)

    without = clutter + (rest - clutter) / (1 - track_shares)
    leading = np.log(1 - LEAD_SHARE + LEAD_SHARE * (clutter + weighted[:-1]) / without) * worth
    leading = leading.reshape(count, *shape).sum(-1)
    leads = leading.sum(1)
    likelihoods, genuine = _against_others(logs, chances, leads, np.array(priors))
    evidence = step_evidence(leads - (not alone) * _BEST_DISCOUNT * leading.max(1, initial=0))
    untracked = 1 - counts[:-1] @ genuine / (counts.sum() + 1e-9)
    return Association(
        ((own / total).T * genuine).reshape(*shape, count),
        likelihoods,
        leading,
        np.minimum(evidence, evidence * genuine).tolist(),
        explained.reshape(shape),
        float(worth @ strengths * untracked),
    )


def step_evidence(leading: Array) -> Array:
    """The log-likelihood ratio that a source exists, from the one that it leads a step."""
    return np.logaddexp(math.log(1 - _LEAD_CHANCE), math.log(_LEAD_CHANCE) + leading)


def _shares(weighted: Array, clutter: Array, worth: Array, priors: Sequence[float]) -> tuple[Array, Array]:
    """Each source's share of the step, and its count of candidates, by expectation-maximisation."""
    prior = np.array([*priors, _UNTRACKED_PRIOR], np.float32)
    shares = prior / (sum(priors) + _UNTRACKED_PRIOR)
    for _ in range(_ITERATIONS):
        counts = shares * (weighted @ (worth / (clutter + shares @ weighted)))
        shares = prior + counts
        shares /= sum(shares.tolist())
    return shares, counts


def _against_others(logs: Array, chances: Array, leads: Array, priors: Array) -> tuple[Array, Array]:
    """The likelihoods of each track's points, given that its source may be silent or a stranger may have
    spoken; and the chance that no stranger did."""
    size = chances.shape[1]
    likelihoods = np.exp(logs - logs.max(1, keepdims=True), dtype=float) + 1e-200
    stranger = likelihoods[:, size:].sum(1) * (_STRANGER_ODDS / len(_STRANGERS)) / priors
    itself = (likelihoods[:, :size] * chances).sum(1)
    either = itself + stranger
    silent = either * np.exp(np.minimum(-leads, 30)) * _SILENT_ODDS / priors
    return likelihoods[:, :size] + (stranger + silent)[:, None], itself / either
