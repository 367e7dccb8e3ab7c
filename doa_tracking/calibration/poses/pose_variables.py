"""The arrays' poses as values to be fitted, and the directions that they predict."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from doa_tracking.calibration.poses.mean_directions import MeanDirections
from doa_tracking.geometry import Pose, rpy_deg
from doa_tracking.rig.model import ArrayConfig, Rig

# The columns of `Layout.values`. Tilts turn about the level axes that yaw carries along, so they
# stay distinct from yaw on a wall too. Those after POSITION are fitted only to get them out of the way.
TILT, YAW, POSITION = slice(0, 2), 2, slice(3, 6)
BEND = slice(6, 10)  # what the room does to an array's directions
CLOCK, DRIFT = 10, 11  # in metres of travel, and that per second
HEIGHT = 0, 12  # of the talkers; kept in the first array's row
VALUES = 13

_USUAL_M = 3.0


@dataclass(frozen=True, eq=False)
class Layout:
    values: NDArray
    """(arrays, VALUES), in radians and metres."""
    mounts: NDArray
    """(arrays, 3, 3): each array's turn before tilt and yaw. Miswired channels can make it a reflection."""

    @classmethod
    def of(cls, rig: Rig) -> Layout:
        values = np.zeros((len(rig.arrays), VALUES))
        values[:, YAW] = np.radians([rpy_deg(array.pose.rotation)[2] for array in rig.arrays])
        values[:, POSITION] = [array.pose.position for array in rig.arrays]
        values[HEIGHT] = rig.source_height or 0.0
        rotations = np.array([array.pose.rotation for array in rig.arrays])
        return cls(values, yawed(-values[:, YAW]) @ rotations)

    @property
    def yaws(self) -> NDArray:
        return self.values[:, YAW]

    @property
    def positions(self) -> NDArray:
        return self.values[:, POSITION]

    @property
    def rotations(self) -> NDArray:
        return Rotation.from_euler("xyz", self.values[:, :3]).as_matrix() @ self.mounts

    def with_values(self, where: Any, values: ArrayLike) -> Layout:
        changed = self.values.copy()
        changed[where] = values
        return dataclasses.replace(self, values=changed)

    def with_array(self, array: int, other: Layout) -> Layout:
        """With one array as it is in `other`."""
        mounts = self.mounts.copy()
        mounts[array] = other.mounts[array]
        return Layout(self.with_values(array, other.values[array]).values, mounts)

    def rewired(self, array: int, symmetry: NDArray) -> Layout:
        """With the directions that one array reports multiplied by `symmetry`."""
        mounts = self.mounts.copy()
        mounts[array] = mounts[array] @ symmetry
        return dataclasses.replace(self, mounts=mounts)

    def placed(self, seen: MeanDirections) -> tuple[NDArray, NDArray]:
        """Per window and array, its position, and the matrix from the world's axes to those of its angles."""
        origins = seen.origins + (seen.turns @ self.positions[..., None])[..., 0]
        return origins, seen.bases @ (seen.turns @ self.rotations).swapaxes(-1, -2)


def posed(array: ArrayConfig, layout: Layout, index: int) -> ArrayConfig:
    """The array with its pose from the layout. What has changed is rounded to 0.1° or a centimetre."""
    old = np.concatenate([array.pose.position, rpy_deg(array.pose.rotation)])
    new = np.concatenate([layout.positions[index], rpy_deg(layout.rotations[index])])
    rounded = np.where(np.isclose(old, new), old, np.concatenate([new[:3].round(2), new[3:].round(1)]))
    return dataclasses.replace(array, pose=Pose.from_rpy_deg(rounded[:3], rounded[3:]))


def yawed(yaws: NDArray) -> NDArray:
    return Rotation.from_rotvec(np.outer(yaws, (0.0, 0.0, 1.0))).as_matrix()


def bends(angles: NDArray, ranges: NDArray, mirror: NDArray) -> NDArray:
    """How each BEND value moves the two arcs of a sighting, shaped (..., 2, values).

    Reflections pull an array's directions one way, and towards its equator; the more so, the further
    the talker is. A flat array reads low directions too high.
    """
    around, towards = angles[..., 0], angles[..., 1]
    zero = np.zeros_like(around)
    rows = [
        [zero, zero, np.cos(around), np.sin(around)],
        [np.cos(towards) ** 2, np.where(mirror, 0.0, -towards), zero, zero],
    ]
    return np.moveaxis(np.array(rows) * np.sqrt(ranges / _USUAL_M), (0, 1), (-2, -1))
