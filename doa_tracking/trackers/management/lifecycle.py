"""One track's life: tentative, confirmed, coasting, and remembered for a while after it ends."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.trackers.management.params import ManagementParams

_HEARD_AT = 2.0  # recent evidence that counts as sounding
_RECENT_S = 0.3
_ACTIVE_S = 0.4  # gaps between words do not count as a pause
_TENTATIVE_S = 0.8
_CORROBORATION = 0.3  # the part of the confirming evidence that must come from other arrays than the best one
_COAST_S_PER_EVIDENCE = 0.04  # a track that has proved little is soon given up
_LOST_SIGMA = 0.7
_RETURN_M = 0.8
_RETURN_SPEED = 0.5
_RETURN_FARTHEST_M = 2.0


@dataclass(eq=False)
class Life:
    born: float
    heard: float
    evidence: float
    """The log-likelihood ratio that the source exists, over its whole life."""
    support: Array
    """Per array, its part of the evidence."""
    recent: float = _HEARD_AT
    id: int | None = None
    """Given on confirmation."""
    crowded_since: float | None = None
    history: list[tuple[float, bool, Any]] = field(default_factory=list)

    def hear(self, t: float, dt: float, evidence: float) -> None:
        # Another's turn to speak is no evidence against a source that has been confirmed.
        self.evidence += evidence if self.id is None else max(evidence, 0.0)
        self.recent = max(self.recent * math.exp(-dt / _RECENT_S) + evidence, 0.0)
        if evidence > 0 and self.recent >= _HEARD_AT:
            self.heard = t

    def is_active(self, t: float) -> bool:
        return t - self.heard < _ACTIVE_S + 1e-3

    def is_proved(self, threshold: float, corroborated: bool) -> bool:
        others = np.maximum(self.support, 0).sum() - self.support.max()
        return self.evidence >= threshold and (not corroborated or others >= _CORROBORATION * threshold)

    def is_over(self, t: float, sigma: float, params: ManagementParams) -> bool:
        silent = t - self.heard - 1e-3
        if self.id is None:
            return self.evidence < 0 or silent > _TENTATIVE_S or t - self.born > 4 * _TENTATIVE_S + 1e-3
        earned = min(params.coast_s, _COAST_S_PER_EVIDENCE * self.evidence)
        return not self.is_active(t) and (silent > earned or sigma > _LOST_SIGMA)

    def existence(self, t: float, params: ManagementParams) -> float:
        return math.exp(-(t - self.heard) / (2 * params.coast_s + 1)) * (
            1 - math.exp(-max(self.evidence, 0) / 3)
        )


@dataclass(frozen=True, eq=False)
class Memory:
    """Where a confirmed source was last heard."""

    id: int
    heard: float
    position: Array
    speed: float
    evidence: float

    def strangeness(self, t: float, position: Array) -> float:
        """Below 1 if a source heard at `position` may be this one."""
        walked = min(
            _RETURN_M + min(self.speed + 0.05, _RETURN_SPEED) * (t - self.heard),
            _RETURN_M + self.speed * 4,
            _RETURN_FARTHEST_M,
        )
        return float(np.linalg.norm(position - self.position)) / walked
