"""What changes slowly, and is looked at a few times a second: each source's best array, whether it has a
range, its side of a flat array, whether it is masked, and whether it is another's duplicate."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.duplicates import bearing_variances, duplicates, separations
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.modes import SHARES, STILL
from doa_tracking.trackers.management.ranging import HYSTERESIS, MAX_RANGE_ERROR, range_errors
from doa_tracking.trackers.management.rays import UNMEASURED
from doa_tracking.trackers.management.region import RANGE_SIGMA, USUAL_RANGE_M
from doa_tracking.trackers.management.sides import Side, front
from doa_tracking.trackers.management.sightlines import Sightlines
from doa_tracking.trackers.management.sources import Sources

REVIEW_S = 0.24
_VOTES_PER_STEP = 3.0  # independent ones, of a source that an array hears


def review(sources: Sources, t: float, params: ManagementParams) -> None:
    sources.hold_to_prior()
    records, beliefs, sensors, hearing = sources.records, sources.beliefs, sources.sensors, sources.hearing
    lines, witnesses, votes = sources.sightlines(sensors.views), hearing.witnesses, hearing.variances.copy()
    votes[:, sensors.views.cone, 0] = UNMEASURED
    votes[~hearing.ranging, 2] = UNMEASURED
    biases = hearing.biases(lines, sensors.views)
    variances = biases**2 + votes / (_VOTES_PER_STEP * hearing.steps[..., None] + 1)
    areas = np.sqrt(np.minimum(variances[..., 0], 1) * variances[..., 1]) * np.maximum(lines.distances, 1)
    beliefs.weigh_biases(biases, sources.anchors())
    anchors = (witnesses / areas).argmax(1).tolist()
    errors = range_errors(lines, variances, witnesses, anchors, sources.region).tolist()
    for row, (record, anchor) in enumerate(zip(records, anchors, strict=True)):
        if t - record.heard > REVIEW_S:  # a pause changes nothing
            continue
        if record.anchor != anchor:
            record.anchor, record.side = anchor, Side()
        _review_range(sources, row, t, lines, errors[row], params.still_sources)
        _review_side(sources, row, witnesses[row], votes[row])
        record.inflation = beliefs.inflation(row)
        if sensors.masks:
            place = beliefs.mean[row, :3], beliefs.covariance[row, :3, :3]
            record.masked = sensors.is_masked(*place, witnesses[row])
    apart = np.zeros((1, 1))
    if len(records) > 1:
        spreads = bearing_variances(lines, beliefs.covariance[:, :3, :3], biases, votes)
        # Only its own array can tell a bearing from another source.
        own = np.eye(len(sensors.names))[[record.anchor for record in records]]
        telling = np.where([[record.ranged] for record in records], witnesses, own)
        apart = separations(lines, spreads, telling, hearing.ranging)
    sources.delete(duplicates(records, beliefs.mean[:, :3], apart, t, params))


def _review_range(sources: Sources, row: int, t: float, lines: Sightlines, error: float, still: bool) -> None:
    """A range counts if the belief is narrow, and the sound of late has shown it: by triangulation, whose
    relative `error` is given, or by the array's own motion."""
    record, beliefs, sensors = sources.records[row], sources.beliefs, sources.sensors
    anchor, array = record.anchor, sensors.states[record.anchor]
    outward, distance = lines.jacobians[row, anchor, 2], lines.distances.item(row, anchor)
    # Beside an array or among its microphones, a small error is a large share of the range.
    scale = distance / max(distance, sensors.apertures[anchor] / 2, USUAL_RANGE_M / 2)
    spread = scale * math.sqrt(outward @ beliefs.covariance[row, :3, :3] @ outward)
    limit = MAX_RANGE_ERROR * (HYSTERESIS if record.ranged else 1)
    if anchor in sensors.moving:
        standing, steady = beliefs.probabilities.item(row, STILL), not record.parallax.manoeuvring
        moved = record.parallax.review(t, array, beliefs.mean[row, :3], standing, still)
        if steady and record.parallax.manoeuvring and not (still or record.parallax.shown):
            # The bearings so far said little on whether it stands.
            beliefs.probabilities[row] = SHARES
        if moved and scale * error > limit and spread < RANGE_SIGMA:
            beliefs.loosen(row, array, RANGE_SIGMA**2 - spread**2)
    ranged = spread < limit and (scale * error < limit or record.parallax.shown)
    record.stretch += ranged != record.ranged
    record.ranged = ranged


def _review_side(sources: Sources, row: int, witnesses: NDArray, votes: NDArray) -> None:
    record, beliefs, views = sources.records[row], sources.beliefs, sources.sensors.views
    if not (views.mirror[record.anchor] or views.cone[record.anchor]):
        record.side.log_odds = math.inf
        return
    view = views.select([record.anchor])
    normal, origin = front(view.bases[0], view.cone[0]), view.origins[0]
    mirror = np.eye(3) - 2 * np.outer(normal, normal)
    pair = np.array([beliefs.mean[row, :3], origin + mirror @ (beliefs.mean[row, :3] - origin)])
    apart = 0.0
    if np.count_nonzero(witnesses) > 1:
        own = slice(row, row + 1)
        lines = sources.hearing.sightlines(pair, views, own)
        spreads = bearing_variances(
            lines, np.zeros((2, 3, 3)), sources.hearing.biases(lines, views, own), votes
        )
        apart = separations(lines, spreads, witnesses[None], np.zeros((1, 1))).item(0, 1)
    if record.side.review(pair, view, sources.region, record.ranged, apart):
        beliefs.transform(row, mirror, origin)
        record.stretch += 1
