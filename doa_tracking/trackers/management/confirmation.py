"""A track follows its existence: it gets an id when that is high, and rests when it is under a half."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.duplicates import GATE, bearing_variances, separations
from doa_tracking.trackers.management.identities import Dormant, Identities, assign
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.sources import Sources

_RETURN_SHARE = 0.6  # of the confirming evidence, for a source that was there before
_HANDOVER_S = 0.16  # a source that was heard so lately may still be heard under its own track
_TENTATIVE_COAST_S = 3.0


def confirm(sources: Sources, identities: Identities, t: float, params: ManagementParams) -> None:
    """Give ids to the tentative tracks that have earned one: a dormant source's if they match it, or a new
    one."""
    records, least = sources.records, _RETURN_SHARE * params.confirm_evidence
    rows = [
        k for k, each in enumerate(records) if each.id is None and each.heard == t and each.evidence > least
    ]
    if not rows:
        return
    dormant = identities.silent(t - params.memory_s, max(records[row].born for row in rows) + _HANDOVER_S)
    matches = assign(np.array([_separations(sources, row, dormant, t) for row in rows]))
    succeeded = []
    for k, row in enumerate(rows):
        record, proven = records[row], records[row].evidence > params.confirm_evidence
        confirmed = [each for each in records if each.id is not None and each not in succeeded]
        if record.heir_of is not None and proven:
            record.id = record.heir_of
        elif k in matches:
            source = dormant[matches[k]]
            # A track that is still shown gives way only to a proven one, and a position never to a bearing.
            shown = [each for each in confirmed if each.id == source.id and not each.absence]
            yields = all(proven and record.ranged >= each.ranged for each in shown)
            if yields and t - source.heard > _HANDOVER_S:
                record.evidence += params.confirm_evidence
                record.id = source.id
        elif proven and sum(each.is_active(t) for each in confirmed) < params.max_sources:
            # The one track that is never dropped follows whoever sounds.
            record.id = confirmed[0].id if confirmed and params.max_sources == 1 else identities.new()
        for other in confirmed:
            if other.id == record.id:
                if k in matches:
                    record.shown, record.top_speed = other.shown, other.top_speed
                    record.parallax = other.parallax
                    sources.beliefs.inherit(row, records.index(other), sources.anchors())
                succeeded.append(other)
    sources.delete(succeeded)


def expire(records: list[TrackRecord], t: float, params: ManagementParams, rests: bool) -> list[TrackRecord]:
    """The tracks that end: tentative ones that are probably false, and the longest silent of too many.

    A source that has probably left ends too, unless it `rests`. It then lies dormant, for longer the surer it
    was.
    """
    ended = [each for each in records if each.id is None and each.existence(t, _TENTATIVE_COAST_S) < 0.5]
    confirmed = sorted((each for each in records if each.id is not None), key=lambda each: -each.heard)
    for record in confirmed if params.max_sources > 1 else ():
        if not record.is_active(t) and (existence := record.existence(t, params.coast_s)) < 0.5:
            record.stretch += not record.absence
            record.absence, record.shown = -math.log(existence + 1e-9), None
            if not rests or t - record.heard > min(params.coast_s * record.log_odds / 2, params.memory_s):
                ended.append(record)
    return ended + confirmed[params.max_sources :]


def _separations(sources: Sources, row: int, dormant: list[Dormant], t: float) -> NDArray:
    """From one newcomer. A source that has been heard since its birth is another."""
    if not dormant:
        return np.zeros(0)
    beliefs, hearing, own = sources.beliefs, sources.hearing, slice(row, row + 1)
    places = np.array([beliefs.mean[row, :3], *(each.state[:3] for each in dormant)])
    covariances = np.array([beliefs.covariance[row, :3, :3], *(each.spread(t) for each in dormant)])
    lines = hearing.sightlines(places, sources.sensors.views, own)
    biases = hearing.biases(lines, sources.sensors.views, own)
    spreads = bearing_variances(lines, covariances, biases, hearing.variances[row])
    gaps = separations(lines, spreads, hearing.witnesses[own], hearing.ranging[own])[0, 1:]
    return np.where([each.heard < sources.records[row].born + _HANDOVER_S for each in dormant], gaps, GATE)
