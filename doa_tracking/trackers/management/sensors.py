"""The arrays as the tracker knows them: where each is, how it moves, and how much it hears."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import Pose, angle_between
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management.bearings import Bearings
from doa_tracking.trackers.management.rays import Rays
from doa_tracking.types import STEP_S, Observation

_VOTES_S = 3.0  # the memory of how much each array hears
_VELOCITY_S = 0.2
_RESOLVING_M = 0.5  # an array this wide tells half of the reflections from the direct sound
_FAN_M = 0.6
_FAN_ANGLE = 0.2


class Sensors:
    """Arrays are numbered as in the rig."""

    def __init__(self, rig: Rig) -> None:
        self.names = [array.name for array in rig.arrays]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.speed_of_sound = rig.speed_of_sound
        self.moving = [index for index, array in enumerate(rig.arrays) if array.moves]
        apertures = np.array([array.microphones.aperture if array.microphones else 0 for array in rig.arrays])
        self.unresolved = (1 / (1 + (apertures / _RESOLVING_M) ** 4)).astype(np.float32)
        """Per array, the share of the reflections that merge with the direct sound."""
        self.views = Bearings.blank(len(self.names))
        """Each array's place, axes and shape, as of its latest candidates."""
        self.origins = np.array([array.pose.position for array in rig.arrays], float)
        """The centre of each array's microphones."""
        self.velocities = np.zeros_like(self.origins)
        self.latest: dict[int, Observation] = {}
        self.solitude = 1.0
        """1 while one array does all the hearing, and 0 once two or more share it."""
        self._votes = [1e-3] * len(self.names)
        self.masks = {index: array.masks for index, array in enumerate(rig.arrays) if array.masks}
        self._centres = {
            array.name: Pose(array.microphones.centre)
            for array in rig.arrays
            if array.microphones and np.abs(array.microphones.centre).max() > 1e-3
        }

    def hear(self, observations: Sequence[Observation]) -> list[Observation]:
        """The observations that have candidates, each posed at the centre of its microphones."""
        sounding = []
        for seen in observations:
            frame, index = seen.frame, self.index[seen.frame.array]
            if frame.array in self._centres:
                seen = Observation(frame, seen.pose @ self._centres[frame.array])
            if index in self.moving and (last := self.latest.get(index)) and frame.t > last.frame.t:
                dt = frame.t - last.frame.t
                velocity = (seen.pose.position - last.pose.position) / dt
                self.velocities[index] += min(dt / _VELOCITY_S, 1) * (velocity - self.velocities[index])
            self.latest[index], self.origins[index] = seen, seen.pose.position
            if len(frame.strengths):
                sounding.append(seen)
                self._votes[index] += frame.strengths.item(0)
        if sounding:
            fading = math.exp(-STEP_S / _VOTES_S)
            self._votes = [votes * fading for votes in self._votes]
            self.solitude = max(2 - (sum(self._votes) / math.hypot(*self._votes)) ** 2, 0.0)
        return sounding

    def face(self, rays: Rays) -> None:
        """Update `views`."""
        views, rows = self.views, rays.arrays
        views.origins[rows], views.bases[rows] = rays.origins, rays.bases
        views.mirror[rows], views.cone[rows] = rays.mirror, rays.cone

    def is_masked(self, position: NDArray, seen_from: int | None) -> bool:
        """Whether a source is an array's `ignore`d fan, as the other arrays hear it.

        For a source of unknown range, `seen_from` is the array that has its bearing.
        """
        for index, masks in self.masks.items():
            if index == seen_from or not (seen := self.latest.get(index)):
                continue
            for mask in masks:
                fan = seen.pose.position + _FAN_M / 2 * seen.pose.rotation @ mask.direction
                if seen_from is None:
                    if math.dist(fan[:2], position[:2]) < _FAN_M:
                        return True
                elif (
                    angle_between(*(np.array([fan, position]) - self.origins[seen_from])[:, :2]) < _FAN_ANGLE
                ):
                    return True
        return False
