"""One track's life: tentative, confirmed, coasting, over."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.trackers.management.params import ManagementParams

# No duration here is a multiple of the step, so that the rounding of stamps decides nothing.
_ACTIVE_S = 0.41  # gaps between words do not count as a pause
_TENTATIVE_S = 0.81
_LONGEST_TENTATIVE_S = 3.21
_MERGE_S = 0.81  # talkers who cross get this long to part
_HEARD_AT = 2.0  # recent evidence that counts as sounding
_RECENT_S = 0.3
_CORROBORATION = 0.3  # of the confirming evidence, that must come from other arrays than the best one
_COAST_S_PER_EVIDENCE = 0.07  # a track that has proved little is soon given up
_LOST_SIGMA = 0.7


@dataclass(eq=False)
class Life:
    born: float
    heard: float
    updated: float
    evidence: float
    """The log-likelihood ratio that the source exists, over its whole life."""
    support: Array
    """Per array, its part of the evidence while the track was tentative."""
    recent: float = _HEARD_AT
    id: int | None = None
    """Given on confirmation."""
    crowded_since: float | None = None
    history: list[tuple[float, bool, float, Any]] = field(default_factory=list)
    """If kept: each step's time, activity, existence and filter state."""

    @property
    def rank(self) -> tuple[bool, float]:
        return self.id is not None, self.evidence

    def hear(self, t: float, evidence: float) -> None:
        # Another's turn to speak is no evidence against a source that has been confirmed.
        self.evidence += evidence if self.id is None else max(evidence, 0.0)
        faded = min(self.recent, 2 * _HEARD_AT) * math.exp((self.updated - t) / _RECENT_S)
        self.recent = max(faded + evidence, 0.0)
        self.updated = t
        if evidence > 0 and self.recent >= _HEARD_AT:
            self.heard = t

    def is_active(self, t: float) -> bool:
        return t - self.heard < _ACTIVE_S

    def is_proved(self, threshold: float, alone: bool) -> bool:
        if self.evidence < threshold:
            return False
        return alone or np.maximum(self.support, 0).sum() - self.support.max() >= _CORROBORATION * threshold

    def is_over(self, t: float, sigma: float, alone: bool, params: ManagementParams) -> bool:
        silent = t - self.heard
        if self.id is None:
            return self.evidence < 0 or silent > _TENTATIVE_S or t - self.born > _LONGEST_TENTATIVE_S
        if self.is_active(t):
            return alone and sigma > _LOST_SIGMA  # the one array left has lost the range
        return sigma > _LOST_SIGMA or silent > min(
            params.coast_s + 1e-3, _COAST_S_PER_EVIDENCE * self.evidence
        )

    def is_double(self, t: float, crowded: bool) -> bool:
        """Whether the track has sat on a better one for too long. `crowded` says that it does now."""
        if not crowded or self.crowded_since is None:
            self.crowded_since = t if crowded else None
        return self.crowded_since is not None and (self.id is None or t - self.crowded_since > _MERGE_S)

    def existence(self, t: float, params: ManagementParams) -> float:
        """A confidence that rises with the evidence and fades in silence."""
        return -math.expm1(-max(self.evidence, 0) / 3) * math.exp((self.heard - t) / (2 * params.coast_s + 1))
