"""Track ids. A source that returns near where one fell silent gets that one's id; any other, a new one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import angle_between
from doa_tracking.trackers.management.records import TrackRecord, travel

_RETURN_M = 0.8
_RETURN_ANGLE = 0.35
_FOLLOW_S, _MAX_TRAVEL_M = 4.01, 1.2  # after this long, it is known only this near to where it was
_LEVEL = np.array([1.0, 1.0, 0.5])  # height is known least well
_SUCCESSION_S = 2.0  # a track born within this time of another's last sound may be its successor
_MIN_SPELL = 8.0  # evidence since a pause, for a track's place to be worth remembering
_MAX_MEMORIES = 64


class Memory(NamedTuple):
    id: int
    heard: float
    position: NDArray
    speed: float
    evidence: float
    ranged: bool
    origin: NDArray
    """Of the array that heard it best."""

    def gate_distance(self, t: float, record: TrackRecord) -> float:
        """Below 1 if `record` may be this source."""
        silence = t - self.heard
        gone = travel(self.speed, silence)
        if silence > _FOLLOW_S:
            gone = min(gone, _MAX_TRAVEL_M)
        if self.ranged and record.belief.known:
            reach = max(_RETURN_M, 2 * math.sqrt(record.belief.fix.covariance.trace()))
            return math.hypot(*(record.mean[:3] - self.position) * _LEVEL) / (reach + gone)
        # The array may have moved since: the source may have stayed where it was, or on its bearing.
        origin = record.belief.origin
        then = self.position - np.array([origin, self.origin])
        angle = float(angle_between(then * _LEVEL, (record.mean[:3] - origin) * _LEVEL).min())
        return angle / (_RETURN_ANGLE + gone / (math.hypot(*then[1]) + 1e-9))


class Identities:
    def __init__(self) -> None:
        self._memories: dict[int, Memory] = {}
        self._unused = itertools.count(1)

    def new(self) -> int:
        return next(self._unused)

    def note(self, record: TrackRecord) -> None:
        """Remember where a confirmed track was last heard beyond doubt."""
        if record.id is None:
            return
        known = self._memories.get(record.id)
        if known is None or (known.heard < record.heard and record.spell >= _MIN_SPELL):
            self._memories[record.id] = Memory(
                record.id,
                record.heard,
                record.mean[:3],
                record.speed,
                record.evidence,
                record.belief.known,
                record.belief.origin,
            )
        if len(self._memories) > _MAX_MEMORIES:
            del self._memories[min(self._memories.values(), key=lambda memory: memory.heard).id]

    def merge(self, kept: TrackRecord, deleted: TrackRecord) -> None:
        """Of two tracks on one source, the one that is kept takes the id that the source had first."""
        if deleted.id is None:
            return
        beside_it = deleted.born < kept.born and abs(deleted.heard - kept.born) < _SUCCESSION_S
        if kept.id is None or beside_it:
            kept.id, deleted.id = deleted.id, kept.id
            kept.evidence += deleted.evidence
        if deleted.id is not None and (beside_it or deleted.born > kept.born):
            self._memories.pop(deleted.id, None)

    def recall(
        self, t: float, record: TrackRecord, taken: Collection[int | None], memory_s: float
    ) -> Memory | None:
        """The silent source that a new track most likely is, if any."""
        silent = [m for m in self._memories.values() if m.id not in taken and t - m.heard <= memory_s]
        nearest = min(silent, key=lambda memory: memory.gate_distance(t, record), default=None)
        return nearest if nearest and nearest.gate_distance(t, record) < 1 else None
