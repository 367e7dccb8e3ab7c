"""The arrays as the tracker knows them: where each is, how it is turned, and how it moves."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import Pose
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management.duplicates import GATE
from doa_tracking.trackers.management.rays import Rays, Views
from doa_tracking.types import Observation

_VELOCITY_S = 0.2
_MAX_OWN_M = 0.6  # an `ignore` cone is for a fan or a motor within this distance of its array
_DOUBT_M = 0.8  # how far the priors may have moved a height


class Sensors:
    """Arrays are numbered as in the rig."""

    def __init__(self, rig: Rig) -> None:
        self.names = [array.name for array in rig.arrays]
        self.index = {name: index for index, name in enumerate(self.names)}
        self.speed_of_sound = rig.speed_of_sound
        self.moving = [index for index, array in enumerate(rig.arrays) if array.moves]
        self.apertures = [array.microphones.aperture if array.microphones else 0.0 for array in rig.arrays]
        count = len(self.names)
        self.states = np.zeros((count, 6))
        """The position and the velocity of the centre of each array's microphones."""
        self.origins, self.velocities = self.states[:, :3], self.states[:, 3:]
        self.origins[:] = [array.pose.position for array in rig.arrays]
        self.views = Views(
            np.arange(count), self.origins, np.tile(np.eye(3), (count, 1, 1)), *np.zeros((2, count), bool)
        )
        """Each array's axes and shape, as of its latest votes."""
        self.turns = np.zeros(count)
        """The angle by which each array's axis has turned since its votes before."""
        self.latest: dict[int, Observation] = {}
        self.masks = {index: array.masks for index, array in enumerate(rig.arrays) if array.masks}
        self._centres = {
            array.name: Pose(array.microphones.centre)
            for array in rig.arrays
            if array.microphones and np.abs(array.microphones.centre).max() > 1e-3
        }

    def hear(self, observations: Sequence[Observation]) -> list[Observation]:
        """The observations that have votes, each posed at the centre of its microphones."""
        sounding = []
        for seen in observations:
            frame, index = seen.frame, self.index[seen.frame.array]
            if frame.array in self._centres:
                seen = Observation(frame, seen.pose @ self._centres[frame.array])
            if index in self.moving and (last := self.latest.get(index)) and frame.t > last.frame.t:
                dt = frame.t - last.frame.t
                velocity = (seen.pose.position - last.pose.position) / dt
                gain = min(dt / _VELOCITY_S, 1) if self.velocities[index].any() else 1
                self.velocities[index] += gain * (velocity - self.velocities[index])
            self.latest[index], self.origins[index] = seen, seen.pose.position
            if len(frame.strengths):
                sounding.append(seen)
        return sounding

    def face(self, rays: Rays) -> None:
        """Update `views` and `turns`."""
        views, (rows, _, bases, mirror, cone) = self.views, rays.views
        if self.moving:
            self.turns[:] = 0
            self.turns[rows] = np.linalg.norm(bases[:, 2] - views.bases[rows, 2], axis=1)
        views.bases[rows], views.mirror[rows], views.cone[rows] = bases, mirror, cone

    def is_masked(self, position: NDArray, covariance: NDArray, witnesses: NDArray) -> bool:
        """Whether a source lies in an `ignore` cone, near its array: a fan, as the other arrays hear it.

        An array hears nothing of its own fan. So the less it is one of the source's `witnesses`, the more the
        source's height is doubted.
        """
        distances = np.linspace(_MAX_OWN_M / 4, _MAX_OWN_M, 4)[:, None]
        for index, masks in self.masks.items():
            if witnesses.sum() == witnesses[index] or not (seen := self.latest.get(index)):
                continue
            doubted = covariance + (1 - witnesses[index]) * np.diag([0, 0, _DOUBT_M**2])
            for mask in masks:
                gaps = seen.pose.position + distances * (seen.pose.rotation @ mask.direction) - position
                widths = distances[..., None] * np.sin(min(mask.radius, 1)) / math.sqrt(GATE) + _MAX_OWN_M / 6
                scaled = np.linalg.solve(doubted + widths**2 * np.eye(3), gaps[..., None])[..., 0]
                if (gaps * scaled).sum(1).min() < GATE:
                    return True
        return False
