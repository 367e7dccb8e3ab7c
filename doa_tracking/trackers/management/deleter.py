"""The deleter: which tracks end, because they were never proved, fell silent, or duplicate another."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import wrap
from doa_tracking.trackers.management.identities import Identities
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.records import TrackRecord

_TENTATIVE_S = 0.51
_MAX_TENTATIVE_S = 3.21
_FULL_COAST_EVIDENCE = 57.0  # a track that has proved less coasts for a part of `coast_s`
_TRAIL_S, _WALKING = 0.8, 1.0  # a trail is this many seconds of the speed beyond this many m/s
_MERGE_S = 0.81  # talkers who cross get this long to part
_MIN_RESOLUTION = np.array([0.1, 0.15, 0.2])  # around and towards an array's axis, and in log range
_RESOLUTION_PER_SCATTER = np.array([0.8, 2.6, 2.0])
_MAX_RESOLUTION = 0.2  # in azimuth: a step's many candidates resolve what their scatter would not
_LINE_RESOLUTION = 0.4  # of that towards the axis, for a line, since it is its only one
_RANGING_EVIDENCE = 8.0  # for a position to take over from the bearing that it lies on
_RECHECK_S = 0.053  # per unit of separation: tracks far apart need not be compared at every step
_MAX_SEPARATION = 9.0
_WITNESS = 0.15  # of the best array's candidates, for another array to count as hearing a track
_HEIGHT_WEIGHT = 0.3  # the floor and the ceiling split a source into one above the other


def deletions(
    records: Sequence[TrackRecord], identities: Identities, t: float, params: ManagementParams
) -> set[TrackRecord]:
    ended = {record for record in records if has_expired(record, t, params)}
    for kept, duplicate in merges(records, t, params.merge_m):
        if kept not in ended and duplicate not in ended:
            ended.add(duplicate)
            identities.merge(kept, duplicate)
    return ended


def surplus(records: Sequence[TrackRecord], max_sources: int) -> set[TrackRecord]:
    """The confirmed tracks beyond `max_sources`: those that have been silent longest."""
    confirmed = [record for record in records if record.id is not None]
    return set(sorted(confirmed, key=lambda record: -record.heard)[max_sources:])


def has_expired(record: TrackRecord, t: float, params: ManagementParams) -> bool:
    silence = t - record.heard
    if record.id is None:
        return record.evidence < 0 or silence > _TENTATIVE_S or t - record.born > _MAX_TENTATIVE_S
    if params.max_sources == 1 or record.is_active(t):
        return False
    return silence > params.coast_s * min(record.evidence / _FULL_COAST_EVIDENCE, 1) + 1e-3


def merges(
    records: Sequence[TrackRecord], t: float, merge_m: float
) -> Iterator[tuple[TrackRecord, TrackRecord]]:
    """Note on each record how far it is from those that rank higher. Where it has been too near one for too
    long, yield the track to keep and the one to delete."""
    ranked = sorted(records, key=lambda record: (record.id is None, -record.evidence))
    for rank, record in enumerate(ranked):
        if record.id is not None and record.apart_at > t - _RECHECK_S * (record.separation - 1):
            continue
        rivals = [other for other in ranked[:rank] if record.id is not None or other.is_active(t)]
        gaps = [separation(other, record, merge_m) for other in rivals]
        record.separation = min([*gaps, _MAX_SEPARATION])
        record.closest = min(record.closest, record.separation)
        if record.separation >= 1:
            record.apart_at = t
            continue
        twin = rivals[gaps.index(record.separation)]
        if record.belief.known and not twin.belief.known:
            if record.evidence > _RANGING_EVIDENCE and record.is_active(t):
                yield record, twin
        elif record.id is None:
            yield twin, record
        elif t - record.apart_at > _MERGE_S:
            yield (twin, record) if twin.is_active(t) or not record.is_active(t) else (record, twin)


def separation(better: TrackRecord, worse: TrackRecord, merge_m: float) -> float:
    """How well two tracks can be told apart. Below 1 they cannot."""
    place = better.mean[:3] if worse.id is not None else _on_trail(better, worse.mean[:3])
    gap = _resolution_cells(worse, place)
    if not better.belief.known:
        return min(gap, _resolution_cells(better, worse.mean[:3]))
    if worse.belief.known and merge_m:
        dx, dy, dz = (place - worse.mean[:3]).tolist()
        return min(gap, math.hypot(dx, dy, _HEIGHT_WEIGHT * dz) / merge_m)
    return gap


def _on_trail(record: TrackRecord, point: NDArray) -> NDArray:
    """The nearest of a track's last places. The initiator may find a fast source again where it just was."""
    position, velocity = record.mean[:3], record.mean[3:]
    speed = math.hypot(*velocity.tolist()) + 1e-9
    behind = min((position - point) @ velocity / speed, _TRAIL_S * (speed - _WALKING))
    return position - max(behind, 0) / speed * velocity


def _resolution_cells(record: TrackRecord, place: NDArray) -> float:
    """How far a place is from a track, for the array that best separates them of those that hear it."""
    bearings = record.belief.bearings
    own, others = bearings.predict(np.array([record.mean[:3], place]))
    gaps = own - others
    gaps[:, 0] = wrap(gaps[:, 0]) * np.cos(own[:, 1])
    resolution = np.hypot(_MIN_RESOLUTION, _RESOLUTION_PER_SCATTER * bearings.scatter)
    resolution[~bearings.cone, 0] = np.minimum(resolution[~bearings.cone, 0], _MAX_RESOLUTION)
    resolution[bearings.cone, 1] *= _LINE_RESOLUTION
    witnesses = bearings.counts >= _WITNESS * bearings.counts.max()
    return math.sqrt(np.square(gaps / resolution).sum(1)[witnesses].max())
