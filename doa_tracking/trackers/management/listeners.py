"""Which arrays are listening, and from where."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from doa_tracking.geometry import Array, Pose
from doa_tracking.rig.model import Rig
from doa_tracking.types import Ambiguity, Observation

_PATIENCE_S = 1.01  # an array that has sent no sound for this long is not counted on
_SILENT_DB = -150.0
_SAME_PLACE_M = 0.25  # arrays closer than this see no parallax
_SAME_PLANE_M = 0.15
_SAME_FACING = 0.98
_FAN_M = 0.6


class Listeners:
    def __init__(self, rig: Rig) -> None:
        self.current: list[Observation] = []
        """The latest observation of each listening array; if none is, of those that were last."""
        self.in_one_place = False
        self._rig = rig
        self._latest: dict[str, Observation] = {}
        self._started: float | None = None
        self._masks = {array.name: array.masks for array in rig.arrays if array.masks}
        self._centres = {
            array.name: Pose(array.microphones.centre)
            for array in rig.arrays
            if array.microphones and np.abs(array.microphones.centre).max() > 1e-3
        }

    def hear(self, t: float, observations: Sequence[Observation]) -> list[Observation]:
        """The observations that have candidates, each posed at the centre of its microphones."""
        sounding = []
        for seen in observations:
            frame = seen.frame
            if frame.array in self._centres:
                seen = Observation(frame, seen.pose @ self._centres[frame.array])
            if len(frame.strengths):
                sounding.append(seen)
            if len(frame.strengths) or frame.level_db > _SILENT_DB:
                self._latest[frame.array] = seen
        if current := [seen for seen in self._latest.values() if t - seen.frame.t < _PATIENCE_S]:
            self.current = current
            self._started = t if self._started is None else self._started
            # At the start, the other arrays may only be late.
            settled = len(self._rig.arrays) == 1 or t - self._started > _PATIENCE_S
            first = current[0].pose.position.tolist()
            self.in_one_place = settled and all(
                math.dist(seen.pose.position.tolist(), first) < _SAME_PLACE_M for seen in current[1:]
            )
        return sounding

    def mirror_plane(self) -> tuple[Array, Array] | None:
        """A point and the facing normal of the plane that all arrays lie flat in, if there is one."""
        first = self.current[0]
        normal = first.pose.rotation @ first.frame.axis
        for seen in self.current:
            if (
                seen.frame.ambiguity != Ambiguity.MIRROR
                or abs((seen.pose.position - first.pose.position) @ normal) > _SAME_PLANE_M
                or seen.pose.rotation @ seen.frame.axis @ normal < _SAME_FACING
            ):
                return None
        return first.pose.position, normal

    def is_masked(self, position: Array) -> bool:
        """Whether a source is an array's masked fan, as the other arrays hear it."""
        for name, masks in self._masks.items():
            if seen := self._latest.get(name):
                fans = [
                    seen.pose.position + _FAN_M / 2 * seen.pose.rotation @ mask.direction for mask in masks
                ]
                if min(math.dist(fan[:2], position[:2]) for fan in fans) < _FAN_M:
                    return True
        return False
