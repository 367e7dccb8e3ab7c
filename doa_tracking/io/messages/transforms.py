"""The frames that we publish, as lists of `geometry_msgs/TransformStamped`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from doa_tracking.geometry import Pose
from doa_tracking.io.messages.basics import Factory, header, quaternion, vector
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.types import Observation, TrackSet


def as_frame_prefix(text: str) -> str:
    """`robot1` and `/robot1` mean `robot1/`. tf2 refuses a leading slash."""
    prefix = text.strip().lstrip("/")
    return f"{prefix}/" if prefix[-1:].isalnum() else prefix


def array_frame(array: ArrayConfig, prefix: str = "") -> str:
    """The frame of an array's directions: its name, unless the robot's own frame has that name."""
    name = prefix + array.name
    return f"{name}_array" if array.frame == name else name


def transform(make: Factory, t: float, parent: str, child: str, pose: Pose) -> Any:
    return make(
        "geometry_msgs/TransformStamped",
        header=header(make, t, parent),
        child_frame_id=child,
        transform=make(
            "geometry_msgs/Transform",
            translation=vector(make, pose.position),
            rotation=quaternion(make, pose.quaternion),
        ),
    )


def transform_numbers(transform: Any) -> list[float] | None:
    """x y z qx qy qz qw of a `geometry_msgs/Transform`. None if that is no pose."""
    at, turn = transform.translation, transform.rotation
    numbers = [at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w]
    length = turn.x * turn.x + turn.y * turn.y + turn.z * turn.z + turn.w * turn.w
    return numbers if 0.8 < length < 1.2 and abs(at.x) + abs(at.y) + abs(at.z) < math.inf else None


def source_transforms(make: Factory, step: TrackSet, world_frame: str, prefix: str = "") -> list[Any]:
    """A frame `source_<id>` for each track that has a position."""
    return [
        transform(make, step.t, world_frame, f"{prefix}source_{track.id}", Pose(track.position))
        for track in step.tracks
        if track.position is not None
    ]


def static_transforms(make: Factory, rig: Rig, t: float = 0.0, prefix: str = "") -> list[Any]:
    """The arrays that the rig places: in the world, or on the `frame` that carries them."""
    return [
        transform(make, t, array.frame or rig.world_frame, array_frame(array, prefix), array.pose)
        for array in rig.arrays
        if array.poses is None
    ]


def moving_transforms(
    make: Factory, rig: Rig, observations: Iterable[Observation], prefix: str = ""
) -> list[Any]:
    """The arrays that follow a file of poses."""
    frames = {array.name: array_frame(array, prefix) for array in rig.arrays if array.poses is not None}
    return [
        transform(make, _middle(seen), rig.world_frame, frames[seen.frame.array], seen.pose)
        for seen in observations
        if seen.frame.array in frames
    ]


def carrier_transforms(make: Factory, rig: Rig, observations: Iterable[Observation]) -> list[Any]:
    """The robot's frames that carry arrays. For bags only: live, the robot publishes them."""
    carried = {array.name: array for array in rig.arrays if array.frame not in (None, rig.world_frame)}
    poses = {
        (_middle(seen), str(array.frame)): seen.pose @ array.pose.inverse()
        for seen in observations
        if (array := carried.get(seen.frame.array))
    }
    return [transform(make, t, rig.world_frame, frame, pose) for (t, frame), pose in poses.items()]


def _middle(observation: Observation) -> float:
    return observation.frame.t - observation.frame.duration / 2
