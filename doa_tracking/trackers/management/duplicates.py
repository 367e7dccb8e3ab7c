"""The one test of whether two beliefs may be of the same source."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.modes import LEVEL
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.sightlines import Sightlines

GATE = 4.0
"""The squared separation below which they may."""
_RESOLUTION = 0.35  # of a vote's sigma: sources that are nearer than this share their votes
_MERGE_S = 0.81  # how long two confirmed tracks may be duplicates, as when talkers pass each other
_BESIDE = 2.5  # the logarithm of how much denser clutter is beside a source that sounds
_BESIDE_SEPARATION = 12.0  # over which that fades


def bearing_variances(lines: Sightlines, covariances: NDArray, biases: NDArray, votes: NDArray) -> NDArray:
    """(T, A, 3): of what each array measures of places with (T, 3, 3) covariances. `biases` are standard
    deviations, and `votes` the variances of their votes."""
    own = (lines.jacobians @ covariances[:, None] * lines.jacobians).sum(3)
    return own + biases**2 / 2 + _RESOLUTION**2 / 2 * votes


def separations(lines: Sightlines, variances: NDArray, hearing: NDArray, ranging: NDArray) -> NDArray:
    """(T, T): the squared Mahalanobis distance between each two places, for the array that separates them
    best of those that hear the one in the row.

    It is taken in the arrays' own coordinates, and so serves rays, cones and mirror images as it does points.
    `hearing` (T, A) is 1 for an array that hears a track well, and `ranging` (T, A) says if it measures its
    range.
    """
    gaps = np.einsum("iacx,jax->ijac", lines.axes, lines.axes[:, :, 2])
    gaps *= 2 / (1.001 + gaps[..., 2:])
    gaps[..., 2] = np.log(lines.distances / lines.distances[:, None]) * ranging[:, None]
    return ((gaps * gaps / (variances + variances[:, None])).sum(3) * hearing[:, None]).max(2)


def duplicates(
    records: list[TrackRecord], positions: NDArray, apart: NDArray, t: float, params: ManagementParams
) -> list[TrackRecord]:
    """The tracks that duplicate a better one, by their `separations`. The others get their clutter."""
    ended: list[TrackRecord] = []
    ranks = [(each.id is None, not each.is_active(t), -each.evidence) for each in records]
    ranked = sorted(range(len(records)), key=ranks.__getitem__)
    for rank, row in enumerate(ranked):
        record, nearest, twin = records[row], math.inf, None
        for other in ranked[:rank]:
            better, gap = records[other], apart.item(row, other)
            if better in ended or (record.id is None and not better.is_active(t)):
                continue  # a newcomer beside a silent source gets its id on confirmation
            if not better.ranged:
                gap = min(gap, apart.item(other, row))
            elif record.ranged and params.merge_m:
                square = float(np.square(positions[row] - positions[other]) @ LEVEL)
                gap = min(gap, GATE * square / params.merge_m**2)
            if gap < nearest:
                nearest, twin = gap, better
        record.clutter = (
            _BESIDE * math.exp(-nearest / _BESIDE_SEPARATION) if twin and twin.is_active(t) else 0
        )
        record.heir_of = None
        if nearest >= GATE or twin is None:
            record.apart_at = t
        elif record.id is None and record.ranged and not twin.ranged:  # a position on a known bearing
            record.clutter, record.heir_of = 0.0, twin.id
            if twin.id is None:
                ended.append(twin)
        elif record.id is None or t - record.apart_at > _MERGE_S:
            ended.append(record)
    return ended
