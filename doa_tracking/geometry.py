"""Directions, angles and poses. Axes follow REP 103; directions point at the source."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray


def unit(vectors: ArrayLike) -> NDArray:
    """Scale vectors along the last axis to length one. A zero vector stays zero."""
    vectors = np.asarray(vectors)
    return vectors / np.maximum(np.sqrt((vectors * vectors).sum(-1, keepdims=True)), 1e-30)


def from_angles(azimuth: ArrayLike, elevation: ArrayLike) -> NDArray:
    """Unit vectors for azimuths (counter-clockwise from +x) and elevations (above the xy-plane)."""
    azimuth, elevation = np.asarray(azimuth), np.asarray(elevation)
    flat = np.cos(elevation)
    x = flat * np.cos(azimuth)
    vectors = np.empty((*x.shape, 3), x.dtype)
    vectors[..., 0], vectors[..., 1], vectors[..., 2] = x, flat * np.sin(azimuth), np.sin(elevation)
    return vectors


def to_angles(vectors: ArrayLike) -> tuple[NDArray, NDArray]:
    """Azimuth and elevation of vectors of any length."""
    vectors = np.asarray(vectors)
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def wrap(angle: ArrayLike) -> NDArray:
    """The same angle in [-π, π)."""
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def angle_between(first: ArrayLike, second: ArrayLike) -> NDArray:
    return np.arccos(np.clip((unit(first) * unit(second)).sum(-1), -1.0, 1.0))


def sphere_points(count: int) -> NDArray:
    """Nearly even unit vectors: a Fibonacci spiral from +z to -z."""
    index = np.arange(count)
    return from_angles(index * np.pi * (3 - np.sqrt(5)), np.arcsin(1 - (2 * index + 1) / count))


def basis_about(axis: ArrayLike) -> NDArray:
    """A right-handed orthonormal basis, as rows, whose third row is `axis`. For +z it is the identity."""
    third = unit(np.asarray(axis, float))
    seed = np.eye(3)[0 if abs(third[0]) < 0.9 else 1]
    first = unit(seed - (seed @ third) * third)
    return np.array([first, np.cross(third, first), third])


def rpy_deg(rotation: NDArray) -> NDArray:
    """Roll, pitch and yaw. At a pitch of 90°, where roll and yaw are one turn, it is all yaw."""
    level = np.hypot(rotation[0, 0], rotation[1, 0])
    roll, yaw = np.arctan2(rotation[2, 1], rotation[2, 2]), np.arctan2(rotation[1, 0], rotation[0, 0])
    if level < 1e-6:
        roll, yaw = 0.0, np.arctan2(-rotation[0, 1], rotation[1, 1])
    return np.degrees([roll, np.arctan2(-rotation[2, 0], level), yaw])


def rotation_vector(rotation: NDArray) -> NDArray:
    """The axis of a rotation matrix, times its angle."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    skew, cosine = np.array([zy - yz, xz - zx, yx - xy]) / 2, (xx + yy + zz - 1) / 2
    sine = math.hypot(*skew.tolist())
    if cosine > -0.9:
        return skew * (math.atan2(sine, cosine) / sine if sine else 1.0)
    outer = (rotation + rotation.T) / 2 - cosine * np.eye(3)  # near half a turn, the skew part vanishes
    axis = unit(outer[outer.diagonal().argmax()])
    return axis * math.copysign(math.atan2(sine, cosine), axis @ skew)


def turn_about(vector: NDArray) -> NDArray:
    """The rotation matrix of a `rotation_vector`."""
    half = math.hypot(*vector.tolist()) / 2
    return Pose.from_quaternion(np.zeros(3), [*(unit(vector) * math.sin(half)), math.cos(half)]).rotation


@dataclass(frozen=True, eq=False)
class Pose:
    """Where a frame is in the world: ``world = rotation @ local + position``.

    ``outer @ inner`` is the world pose of a frame that has the pose `inner` within `outer`.

    Attributes
    ----------
    position : (3,) ndarray
        The frame's origin, in metres.
    rotation : (3, 3) ndarray
        Its columns are the frame's x, y and z axes.
    """

    position: NDArray = field(default_factory=lambda: np.zeros(3))
    rotation: NDArray = field(default_factory=lambda: np.eye(3))

    @classmethod
    def from_rpy_deg(cls, position: ArrayLike, rpy_deg: ArrayLike = (0.0, 0.0, 0.0)) -> Pose:
        """Make a pose from roll, pitch and yaw.

        Parameters
        ----------
        position : (3,) array_like
            In metres.
        rpy_deg : (3,) array_like, optional
            Turns in degrees about the fixed x, y and z axes, in that order, as in URDF.

        Returns
        -------
        Pose
        """
        angles = np.radians(np.asarray(rpy_deg, float))
        (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
        roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
        pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
        yaw = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
        return cls(np.array(position, float), yaw @ pitch @ roll)

    @classmethod
    def from_quaternion(cls, position: ArrayLike, xyzw: ArrayLike) -> Pose:
        """Make a pose from a quaternion, as ROS gives it.

        Parameters
        ----------
        position : (3,) array_like
            In metres.
        xyzw : (4,) array_like
            With the scalar last. It need not have length one.

        Returns
        -------
        Pose

        Raises
        ------
        ValueError
            If the quaternion is zero.
        """
        x, y, z, w = np.asarray(xyzw, float).tolist()
        length = math.hypot(x, y, z, w)
        if not length > 0:
            raise ValueError("a quaternion of zero length is no rotation")
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]) / length
        return cls(np.array(position, float), np.eye(3) + 2 * (w / length * cross + cross @ cross))

    @property
    def quaternion(self) -> NDArray:
        """The rotation as a (4,) unit quaternion: x, y, z, w."""
        from scipy.spatial.transform import Rotation  # slow to import, and tracking does not need it

        return Rotation.from_matrix(self.rotation).as_quat()

    def __matmul__(self, inner: Pose) -> Pose:
        """The world pose of a frame that has the pose `inner` in this one."""
        return Pose(self.rotation @ inner.position + self.position, self.rotation @ inner.rotation)

    def inverse(self) -> Pose:
        """The pose of the world within this frame."""
        return Pose(-self.rotation.T @ self.position, self.rotation.T)
