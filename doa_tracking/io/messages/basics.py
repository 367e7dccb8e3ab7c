"""The message factory's interface, and the small standard messages that the others are made of."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose


class Factory(Protocol):
    def __call__(self, type_name: str, /, **fields: Any) -> Any:
        """A message such as "geometry_msgs/Point". Fields left out take their defaults, and a
        numeric array is given as a flat NumPy array of the field's own type."""


class MalformedMessage(UserError):
    """One message that cannot be used. The next may be sound, so callers count it and go on."""


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def nanoseconds(t: float) -> int:
    """The whole seconds are split off first: a date times 1e9 has too few digits left in a float."""
    whole = math.floor(t)
    return whole * 10**9 + round((t - whole) * 1e9)


def header(make: Factory, t: float, frame_id: str) -> Any:
    sec, nanosec = divmod(nanoseconds(t), 10**9)
    stamp = make("builtin_interfaces/Time", sec=sec, nanosec=nanosec)
    return make("std_msgs/Header", stamp=stamp, frame_id=frame_id)


def point(make: Factory, values: ArrayLike) -> Any:
    x, y, z = np.asarray(values, float).tolist()
    return make("geometry_msgs/Point", x=x, y=y, z=z)


def vector(make: Factory, values: ArrayLike) -> Any:
    x, y, z = np.asarray(values, float).tolist()
    return make("geometry_msgs/Vector3", x=x, y=y, z=z)


def quaternion(make: Factory, xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)) -> Any:
    x, y, z, w = np.asarray(xyzw, float).tolist()
    return make("geometry_msgs/Quaternion", x=x, y=y, z=z, w=w)


def pose(make: Factory, position: ArrayLike, xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)) -> Any:
    return make("geometry_msgs/Pose", position=point(make, position), orientation=quaternion(make, xyzw))


def xyz(message: Any) -> NDArray:
    """The numbers of a Point or a Vector3."""
    return np.array([message.x, message.y, message.z], float)


def facing(position: NDArray, direction: NDArray) -> Pose:
    """A pose whose x axis is `direction`, with no roll."""
    x, y, z = direction
    pitch, yaw = -math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
    return Pose.from_rpy_deg(position, (0.0, math.degrees(pitch), math.degrees(yaw)))
