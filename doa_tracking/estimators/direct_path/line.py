"""Undoing the pull towards broadside that a floor and a ceiling give a line's directions.

Their reflections arrive steeply, at a wider angle to the line than the direct sound, and a line
cannot tell the two apart. In simulated rooms they shorten its delays by 10 to 25%. They also scatter
the votes within a step, so that scatter tells a room with such reflections from one without.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import basis_about
from doa_tracking.types import DoaFrame

_STRONG = 0.5
_APART = 0.055  # in the cosine of the angle to the line
_SHARE_APART = (0.42, 0.72)  # of successive strong votes: from no correction to all of it
_MAX_STRETCH = 0.2
_MEMORY_PAIRS = 300
_DOUBT_PAIRS = 10  # agreeing pairs assumed at the start, so that a few votes change nothing


class LineCorrection:
    def __init__(self, axis: NDArray) -> None:
        self._front = basis_about(axis)[0]
        self._pairs, self._apart = float(_DOUBT_PAIRS), 0.0

    def __call__(self, frame: DoaFrame) -> DoaFrame:
        if not len(frame.strengths):
            return frame
        cosines = frame.directions @ frame.axis
        gaps = np.abs(np.diff(cosines[frame.strengths > _STRONG]))
        kept = (1 - 1 / _MEMORY_PAIRS) ** len(gaps)
        self._pairs = kept * self._pairs + len(gaps)
        self._apart = kept * self._apart + np.count_nonzero(gaps > _APART)
        stretch = 1 + np.interp(self._apart / self._pairs, _SHARE_APART, (0, _MAX_STRETCH))
        cosines = np.clip(stretch * cosines, -1, 1)
        directions = cosines[:, None] * frame.axis + np.sqrt(1 - cosines**2)[:, None] * self._front
        return dataclasses.replace(frame, directions=directions.astype(np.float32))
