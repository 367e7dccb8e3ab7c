"""The associator: each candidate is shared softly among the tracks, a source not yet tracked, and clutter.

As in the probabilistic multi-hypothesis tracker (Streit and Luginbuhl, "Probabilistic multi-hypothesis
tracking"), a source may make any number of a step's candidates. One of strength w has the likelihood

    1 - w + w Σₖ πₖ Lₖ

against chance, where Lₖ is its likelihood ratio for source k, and πₖ is k's share of this step's
sound. One set of shares serves all arrays. That is what tells a talker from a crossing of wrong rays
or reflections: a talker has moments when most candidates of every array point at it.

A single candidate is too vague to tell two talkers a metre apart, but a step's candidates together
are not. So each track is also weighed against a new source near it, or it would slide over to whoever
spoke next.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles
from doa_tracking.trackers.management.rays import Rays

LEAD_SHARE = 0.6
"""The share of a step's sound that the hypothesis "this source leads the step" gives to it."""
_LEAD_PROBABILITY = 0.4  # how often a source that exists leads a step
_DEAF_PROBABILITY = 0.08  # that an array does not hear the source that leads at the others
_UNTRACKED_PRIOR = 0.4
_ITERATIONS = 2
_BEST_DISCOUNT = 0.3  # of the best array's evidence: a reflection convinces one array only
_TEMPERING = 0.85  # successive steps share their reflections too, which the filters must not average out
_SILENT_ODDS = 0.5
_NEIGHBOUR_ODDS = 0.2
_NEIGHBOURS = 0.7 * np.sqrt(np.arange(0.5, 20) / 20)[:, None] * from_angles(np.arange(20) * 2.39996, 0.0)
"""Offsets from a track, over its distance from the arrays, spread evenly over a level disc."""


class Association(NamedTuple):
    """For F frames, K candidates and T tracks."""

    weights: NDArray
    """(F, K, T): the probability that a candidate came from a track."""
    likelihoods: NDArray
    """(T, points): of each track's sigma points, up to a factor per track, with the others as they are."""
    leading: NDArray
    """(T, F): the log-likelihood ratio that a track leads a frame, against its not being there."""
    evidence: list[float]
    """Per track, this step's log-likelihood ratio that it exists."""
    explained: NDArray
    """(F, K): each candidate's likelihood ratio under all the tracks together."""
    untracked: float
    """About how many independent candidates no track accounts for."""

    @property
    def leads(self) -> list[float]:
        """The probability that each track leads the step."""
        return [0.5 + 0.5 * math.tanh(sum(frames) / 2) for frames in self.leading.tolist()]


def unassociated(rays: Rays) -> Association:
    nothing = np.zeros((0, 0))
    count = float(rays.exponents @ rays.strengths.sum(1))
    return Association(nothing, nothing, nothing, [], np.ones_like(rays.strengths), count)


def associate(
    rays: Rays, points: NDArray, weights: NDArray, priors: Sequence[float], solitude: float
) -> Association:
    """Sigma `points` (T, P, 3) and their `weights` (T, P) say where each track may be; `priors`, how
    likely each is to be sounding, with 0 for one that is left out. `solitude` is that of `Sensors`."""
    shape, (count, size) = rays.strengths.shape, weights.shape
    strengths, exponents = rays.strengths.ravel(), rays.exponents.repeat(shape[1])
    centres = weights[:, None] @ points
    distances = np.sqrt(np.square(centres - rays.origins).sum(-1)).mean(1)
    neighbours = centres + distances[:, None, None] * _NEIGHBOURS
    ratios = rays.ratios(np.concatenate([points, neighbours], axis=1).reshape(-1, 3))
    ratios = ratios.reshape(len(strengths), count, -1)
    if not all(priors):
        ratios[:, np.equal(priors, 0)] = 0
    mean_ratios = np.ones((count + 1, len(strengths)), np.float32)  # the last row is the untracked source
    np.matmul(
        ratios[..., :size].swapaxes(0, 1),
        weights.astype(np.float32)[..., None],
        out=mean_ratios[:-1, :, None],
    )

    clutter, weighted = 1 - strengths, mean_ratios * strengths
    shares, counts = _shares(weighted, clutter, exponents, priors)
    explained, track_shares = shares @ mean_ratios, shares[:-1, None]
    total, by_track = clutter + strengths * explained, track_shares * weighted[:-1]
    by_others = np.maximum(total - by_track, clutter)
    ratios *= (track_shares * strengths / by_others).T[..., None]
    ratios += 1
    logs = (_TEMPERING * exponents @ np.log(ratios, out=ratios).reshape(len(strengths), -1)).reshape(
        count, -1
    )

    if_absent = clutter + (by_others - clutter) / (1 - track_shares)
    leading = np.log(1 - LEAD_SHARE + LEAD_SHARE * (clutter + weighted[:-1]) / if_absent) * exponents
    leading = unless_deaf(leading.reshape(count, *shape).sum(-1))
    leads = leading.sum(1)
    likelihoods, genuine = _against_neighbours(logs, weights, leads, np.maximum(priors, 1e-3))
    evidence = step_evidence(leads - (1 - solitude) * _BEST_DISCOUNT * leading.max(1, initial=0))
    untracked = 1 - counts[:-1] @ genuine / (counts.sum() + 1e-9)
    return Association(
        ((by_track / total).T * genuine).reshape(*shape, count),
        likelihoods,
        leading,
        np.minimum(evidence, evidence * genuine).tolist(),
        explained.reshape(shape),
        float(exponents @ strengths * untracked),
    )


def unless_deaf(leading: NDArray) -> NDArray:
    """A frame's log-likelihood ratio, given that its array may not hear the source at all."""
    return np.logaddexp(math.log(_DEAF_PROBABILITY), math.log(1 - _DEAF_PROBABILITY) + leading)


def step_evidence(leading: NDArray) -> NDArray:
    """The log-likelihood ratio that a source exists, from the one that it leads a step."""
    return np.logaddexp(math.log(1 - _LEAD_PROBABILITY), math.log(_LEAD_PROBABILITY) + leading)


def _shares(
    weighted: NDArray, clutter: NDArray, exponents: NDArray, priors: Sequence[float]
) -> tuple[NDArray, NDArray]:
    """Each source's share of the step, and its count of candidates, by expectation-maximisation."""
    prior = np.array([*priors, _UNTRACKED_PRIOR], np.float32)
    shares = prior / (sum(priors) + _UNTRACKED_PRIOR)
    for _ in range(_ITERATIONS):
        counts = shares * (weighted @ (exponents / (clutter + shares @ weighted)))
        shares = prior + counts
        shares /= sum(shares.tolist())
    return shares, counts


def _against_neighbours(
    logs: NDArray, weights: NDArray, leads: NDArray, priors: NDArray
) -> tuple[NDArray, NDArray]:
    """The likelihoods of each track's points, given that its source may be silent or a neighbour may have
    spoken; and the probability that no neighbour did."""
    size = weights.shape[1]
    likelihoods = np.exp(logs - logs.max(1, keepdims=True), dtype=float) + 1e-200
    neighbour = likelihoods[:, size:].sum(1) * (_NEIGHBOUR_ODDS / len(_NEIGHBOURS)) / priors
    itself = (likelihoods[:, :size] * weights).sum(1)
    either = itself + neighbour
    silent = either * np.exp(np.minimum(-leads, 30)) * _SILENT_ODDS / priors
    return likelihoods[:, :size] + (neighbour + silent)[:, None], itself / either
