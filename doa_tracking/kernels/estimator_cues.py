"""Twins for what `estimators/direct_path` does with its patches' peaks: their cues, weights and order."""

from math import exp, log, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.estimators.direct_path import compact, onsets, reliability
from doa_tracking.kernels.arrays import INDEX, SINGLE, empty, indices, singles, zeros
from doa_tracking.kernels.c_types import Index, Indices1, Single, Singles1, Singles2, Vec, logf
from doa_tracking.kernels.estimator_onsets import BAND_BINS
from doa_tracking.kernels.vectors import clipped, dot, single_row, vector
from doa_tracking.types import Ambiguity


@twin_of(onsets._sound_cues)
def sound_cues(sound: Any, rises: Any, patches: Any, frequencies: Any) -> Any:
    power: Singles2 = singles(sound.power)
    floors: Singles2 = singles(sound.floor)
    leakage: Singles2 = singles(sound.leakage)
    excess: Singles1 = singles(sound.excess)
    level: Singles2 = singles(rises.level)
    step_level: Singles2 = singles(rises.step_level)
    slow: Singles2 = singles(rises.slow)
    held: Singles2 = singles(rises.held)
    bands: Indices1 = indices(patches.bands)
    windows: Indices1 = indices(patches.windows)
    steps: Indices1 = indices(patches.steps)
    weights: Singles1 = singles(patches.weights)
    shares: Singles2 = singles(patches.shares)
    hertz: Singles1 = singles(frequencies)
    cues: Singles2 = zeros((bands.shape[0], 16), SINGLE)
    for n in range(bands.shape[0]):
        w, s = windows[n], steps[n]
        own: float = 0.0
        squares: float = 0.0
        centre: float = 0.0
        for j in range(BAND_BINS):
            b, share = bands[n] * BAND_BINS + j, shares[n, j]
            if share:
                now, lasting = level[w + 1, b], floors[s, b] + leakage[s, b]
                cues[n, 0] += share * (now - level[w, b])
                cues[n, 1] += share * (now - step_level[s, b])
                cues[n, 2] += share * (now - step_level[s + 1, b])
                cues[n, 3] += share * (now - slow[s, b])
                cues[n, 4] += share * logf(power[w, b] / (held[w, b] + lasting))
                cues[n, 5] += share * logf(power[w, b] / lasting)
                cues[n, 6] += share * logf(floors[s, b])
                cues[n, 7] += share * logf(1 + leakage[s, b]) if leakage[s, b] else 0
                own, squares, centre = own + share * now, squares + share * share, centre + share * hertz[b]
        for j in range(8):
            cues[n, j] = clipped(cues[n, j], -4, 10)
        cues[n, 8], cues[n, 9], cues[n, 10], cues[n, 11] = (
            log(weights[n]),
            log(excess[s]),
            log(squares),
            log(centre),
        )
        window, step = positive_part(level, w + 1), positive_part(step_level, s + 1)
        cues[n, 12], cues[n, 13] = min(window.x - own, 12), min(window.x - window.y, 12)
        cues[n, 14], cues[n, 15] = min(window.y, 12), min(step.x - step.y, 12)
    return cues.base


@cython.cfunc
@cython.boundscheck(False)
def positive_part(levels: Singles2, i: Index) -> Vec:
    """Its top and its mean."""
    assert 0 <= i < levels.shape[0]
    even: Single = 0
    odd: Single = 0
    total: Single = 0
    for pair in range(levels.shape[1] // 2):
        even, odd = max(even, levels[i, 2 * pair]), max(odd, levels[i, 2 * pair + 1])
    for b in range(levels.shape[1]):
        total += levels[i, b] + abs(levels[i, b])
    return Vec(max(even, odd), total / (2 * levels.shape[1]), 0)


@twin_of(onsets._fit_cues)
def fit_cues(peaks: Any, maps: Any, reach: Any, means: Any, past: Any, steps: Any, axis: Any) -> Any:
    cells: Indices1 = indices(peaks.cells)
    sharpness: Singles2 = singles(peaks.sharpness)
    directions: Singles2 = singles(peaks.directions)
    own: Singles2 = singles(maps)
    left: Singles2 = singles(reach)
    together: Singles2 = singles(means)
    before: Singles2 = singles(past)
    at: Indices1 = indices(steps)
    own_top: Indices1 = maps.argmax(1)
    step_top: Indices1 = means.argmax(1)
    past_top: Indices1 = past.argmax(1)
    up = vector(axis)
    cues: Singles2 = empty((cells.shape[0], 11), SINGLE)
    for n in range(cells.shape[0]):
        s, cell, fit = at[n], cells[n], own[n, cells[n]]
        cues[n, 0], cues[n, 1], cues[n, 2] = (
            log(max(1.0 - fit, 0.003)),
            log(sharpness[n, 0]),
            log(sharpness[n, 1]),
        )
        cues[n, 3], cues[n, 4] = log(left[n, cell] / row_mean(left, n)), sqrt(own[n, own_top[n]] - fit)
        cues[n, 5], cues[n, 6], cues[n, 7] = (
            together[s, cell],
            together[s, step_top[s]],
            row_mean(together, s),
        )
        cues[n, 8] = abs(dot(single_row(directions, n), up))
        cues[n, 9], cues[n, 10] = own[n, past_top[s]], before[s, past_top[s]] - before[s, cell]
    return cues.base


@cython.cfunc
@cython.boundscheck(False)
def row_mean(values: Singles2, i: Index) -> float:
    assert 0 <= i < values.shape[0]
    total: Single = 0
    for g in range(values.shape[1]):
        total += values[i, g]
    return total / values.shape[1]


@twin_of(compact.Compact._judge)
def judge_votes(self: Any, votes: Any, _first: Any) -> Any:
    outputs: Singles2 = singles(reliability.fitted().outputs(votes.cues))
    strengths: Singles1 = empty(outputs.shape[0], SINGLE)
    sigmas: Singles2 = empty((outputs.shape[0], 2), SINGLE)
    low: float = reliability.SIGMA_RANGE[0]
    span = log(reliability.SIGMA_RANGE[1] / low)
    vague: float = reliability._VAGUE
    resolved: Index = self._ambiguity is Ambiguity.CONE
    for n in range(outputs.shape[0]):
        for i in range(2):
            sigmas[n, i] = low * exp(span / (1 + exp(-2 * outputs[n, 1 + i])))
        doubt = (sigmas[n, resolved] / vague) ** 2
        strengths[n] = 1 / (1 + exp(-2 * outputs[n, 0])) / (1 + doubt * doubt)
    return strengths.base, sigmas.base


@twin_of(compact._ranked)
def ranked(found: Any, count: Index) -> Any:
    votes = found[0] if len(found) == 1 else [np.concatenate(each) for each in zip(*found, strict=True)]
    steps: Indices1 = indices(votes[0])
    strengths: Singles1 = singles(votes[2])
    edges: Indices1 = zeros(count + 1, INDEX)
    least: Single = compact._MIN_STRENGTH
    for n in range(steps.shape[0]):
        edges[steps[n] + 1] += strengths[n] >= least
    for s in range(count):
        edges[s + 1] += edges[s]
    order: Indices1 = empty(edges[count], INDEX)
    ends: Indices1 = edges.base.copy()
    for n in range(steps.shape[0]):
        if strengths[n] >= least:  # an insertion sort within its step
            s, at = steps[n], ends[steps[n]]
            while at > edges[s] and strengths[order[at - 1]] < strengths[n]:
                order[at], at = order[at - 1], at - 1
            order[at] = n
            ends[s] += 1
    rows = order.base
    return votes[1].take(rows, 0), votes[2].take(rows), votes[3].take(rows, 0), edges.base.tolist()
