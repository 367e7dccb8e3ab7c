"""The record that the management keeps of each track, beside its belief."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from doa_tracking.trackers.management.ranging import Parallax
from doa_tracking.trackers.management.sides import Side

# No duration in the management is a multiple of the step, so that the rounding of stamps decides nothing.
ACTIVE_S = 0.41
"""Gaps between words do not count as a pause."""
_HEARD_AT = 2.4  # recent evidence that counts as sounding
_RECENT_S = 0.3
_EVIDENCE_PER_LOG_ODDS = 12.0  # a room repeats its reflections, so steps are far from independent


@dataclass(eq=False)
class TrackRecord:
    born: float
    heard: float
    evidence: float
    """The track score: the log-likelihood ratio that the source exists, over its whole life."""
    recent: float = _HEARD_AT
    """The part of it from the last few steps."""
    id: int | None = None
    """Given on confirmation."""
    anchor: int = 0
    """The array that hears it best."""
    ranged: bool = False
    absence: float = 0.0
    """While it is dormant, minus the logarithm of its existence. Its belief is then kept, but not shown."""
    masked: bool = False
    """A masked fan is tracked, so that its sound is accounted for, but it is not shown."""
    clutter: float = 0.0
    """The logarithm of how much denser clutter is here, beside an active track that has more evidence."""
    apart_at: float = math.inf
    """When it was last no duplicate of one."""
    heir_of: int | None = None
    """The id that it takes over when it is confirmed: that of a bearing which it lies on."""
    inflation: float = 1.0
    """The factor on its covariance, where the arrays disagree more than their biases should."""
    side: Side = field(default_factory=Side)
    parallax: Parallax = field(default_factory=Parallax)
    shift: NDArray | float = 0.0
    """What the priors added to its mean, when it last sounded."""
    stretch: int = 0
    """It counts the belief's leaps, which are no motion of the source and are not smoothed over."""
    rider: Any = None
    """The state of the tracker's own filter, if it has one."""
    shown: NDArray | None = None
    """The position that was last reported."""
    top_speed: float = 0.0

    def hear(self, t: float, dt: float, evidence: float) -> None:
        self.recent = max(min(self.recent, 2 * _HEARD_AT) * math.exp(-dt / _RECENT_S) + evidence, 0.0)
        if evidence > 0 and self.recent >= _HEARD_AT:
            self.heard, self.absence = t, 0.0
        if self.id is None or self.heard == t:  # a pause is no evidence against a confirmed source
            self.evidence += evidence

    def is_active(self, t: float) -> bool:
        return t - self.heard < ACTIVE_S

    @property
    def log_odds(self) -> float:
        """That it is a source."""
        return self.evidence / _EVIDENCE_PER_LOG_ODDS

    def existence(self, t: float, coast_s: float) -> float:
        """The probability that it is a source, and that this is still there: half of them leave in
        `coast_s`."""
        real = 0.5 + 0.5 * math.tanh(self.log_odds / 2)
        return real * 0.5 ** ((t - self.heard) / (max(coast_s, ACTIVE_S) + 0.01))
