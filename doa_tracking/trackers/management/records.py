"""The record that the management keeps of each track, beside its filter."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from numpy.typing import NDArray

from doa_tracking.trackers.management.ranging import RangeBelief
from doa_tracking.trackers.management.report import Report

# No duration in the management is a multiple of the step, so that the rounding of stamps decides nothing.
_ACTIVE_S = 0.41  # gaps between words do not count as a pause
_HEARD_AT = 2.4  # recent evidence that counts as sounding
_RECENT_S = 0.3
_SPEED_MARGIN = 1.4  # a filter's speed falls behind in a turn
_DRIFT_STEPS = 40  # the memory of a track's mean velocity
_DRIFT_GAIN = 1.6  # which turns and the start have shortened
_TRAVEL_S = 3.0  # how long a source that fell silent is taken to keep its speed


def travel(speed: float, silence: float) -> float:
    """How far a source may have gone since it was last heard."""
    return _SPEED_MARGIN * speed * min(silence, _TRAVEL_S)


@dataclass(eq=False)
class TrackRecord:
    born: float
    heard: float
    updated: float
    evidence: float
    """The track score: the log-likelihood ratio that the source exists, over its whole life."""
    birth_evidence: float
    spell: float
    """The part of it since the last pause."""
    recent: float
    """The part of it from the last few steps."""
    belief: RangeBelief
    id: int | None = None
    """Given on confirmation."""
    speed: float = 0.0
    """When it was last active, or over the seconds before that if that is more."""
    _drift: list[float] = field(default_factory=lambda: [0.0] * 3)
    lost: bool = False
    """Whether it has coasted until its filter no longer says where to listen."""
    separation: float = math.inf
    """From the nearest track that ranks higher, in the units of `deleter.separation`."""
    closest: float = math.inf
    """The least that it has been."""
    apart_at: float = -math.inf
    """When that was last 1 or more."""
    report: Report = field(init=False, repr=False)
    mean: NDArray = field(init=False, repr=False)
    """The position and the velocity to report."""
    covariance: NDArray = field(init=False, repr=False)

    @classmethod
    def new(cls, t: float, evidence: float, belief: RangeBelief) -> TrackRecord:
        return cls(t, t, t, evidence, evidence, evidence, _HEARD_AT, belief)

    def hear(self, t: float, evidence: float) -> None:
        # Another's turn to speak is no evidence against a source that has been confirmed.
        self.evidence += evidence if self.id is None else max(evidence, 0.0)
        faded = min(self.recent, 2 * _HEARD_AT) * math.exp((self.updated - t) / _RECENT_S)
        self.recent = max(faded + evidence, 0.0)
        self.updated = t
        if evidence > 0 and self.recent >= _HEARD_AT:
            self.spell = self.spell + evidence if self.is_active(t) else self.recent
            self.heard = t

    def note_velocity(self, velocity: NDArray) -> None:
        """Call at every step while the track is active. A walker who is just turning is still a walker."""
        now = velocity.tolist()
        self._drift = [
            mean + (part - mean) / _DRIFT_STEPS for mean, part in zip(self._drift, now, strict=True)
        ]
        self.speed = max(math.hypot(*now), _DRIFT_GAIN * math.hypot(*self._drift))

    def is_active(self, t: float) -> bool:
        return t - self.heard < _ACTIVE_S

    def is_sounding(self, t: float) -> bool:
        """Whether it is both confirmed and active."""
        return self.id is not None and self.is_active(t)

    def existence(self, t: float, coast_s: float) -> float:
        """A confidence that rises with the evidence and fades in silence."""
        return -math.expm1(-max(self.evidence, 0) / 3) * math.exp((self.heard - t) / (2 * coast_s + 1))
