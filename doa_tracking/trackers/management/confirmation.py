"""When a tentative track has proved enough to be shown, and under which id."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from doa_tracking.trackers.management.identities import Identities
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.records import TrackRecord

_RETURN_SHARE = 0.6  # of the confirming evidence, for a source that was there before
_CORROBORATION = 0.3  # of it, that should come from other arrays than the best one
_UNCORROBORATED = 2.0  # a track without that needs this many times the evidence more
_BESIDE = 3.0  # and so does one that is only just resolved from an active track
_BESIDE_CELLS = 5.0  # the further separation over which that fades
_HANDOVER_S = 0.21  # a track that is heard again within this time has not been succeeded
_OUTSPOKEN = 0.5  # a track keeps its id if its present spell has this share of the newcomer's evidence


def required_evidence(record: TrackRecord, threshold: float, solitude: float) -> float:
    """More than `threshold` for what may be a reflection: a source that one array hears and the others
    do not, or one close beside a source that is sounding."""
    support = np.maximum(record.belief.residuals.support, 0)
    others = float(support.sum() - support.max())
    lack = max(1 - others / (_CORROBORATION * threshold), 0.0) * (1 - solitude)
    nearness = max(1 - (record.closest - 1) / _BESIDE_CELLS, 0.0) ** 2
    # A real room throws single steps far off, so there the birth's own evidence is not enough.
    burst = min(2 * nearness, 1.0) * max(record.birth_evidence - threshold, 0.0)
    return threshold * (1 + _UNCORROBORATED * lack + _BESIDE * nearness) + burst


def has_room(records: Sequence[TrackRecord], t: float, max_sources: int) -> bool:
    """A coasting track may give way to a new source, unless it is the single one that is never dropped."""
    confirmed = [record for record in records if record.id is not None]
    return sum(record.is_active(t) or max_sources == 1 for record in confirmed) < max_sources


def confirm(
    records: Sequence[TrackRecord],
    identities: Identities,
    t: float,
    solitude: float,
    params: ManagementParams,
) -> set[TrackRecord]:
    """Give ids to the tentative tracks that have earned one. Return the tracks whose ids were taken over."""
    succeeded: set[TrackRecord] = set()
    for record in records:
        if record.id is not None or record.separation < 1 or t - record.heard > _HANDOVER_S:
            continue
        if not has_room(records, t, params.max_sources):
            continue
        if record.evidence < required_evidence(record, _RETURN_SHARE * params.confirm_evidence, solitude):
            continue
        taken = {other.id for other in records if _is_another(other, record)}
        if memory := identities.recall(t, record, taken, params.memory_s):
            if t - memory.heard > _HANDOVER_S:
                succeeded.update(other for other in records if other.id == memory.id)
                record.id = memory.id
                record.evidence += memory.evidence  # so that one who speaks seldom coasts ever longer
        elif record.evidence >= required_evidence(record, params.confirm_evidence, solitude):
            record.id = identities.new()
    return succeeded


def _is_another(other: TrackRecord, newcomer: TrackRecord) -> bool:
    """Whether a track has been heard in its own right since the newcomer appeared."""
    return other.heard >= newcomer.born and other.spell > _OUTSPOKEN * newcomer.evidence
