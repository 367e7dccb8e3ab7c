"""Arrays' poses from a bag's /tf and /tf_static."""

from __future__ import annotations

import array as packed
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from doa_tracking.errors import UserError, suggest
from doa_tracking.geometry import Pose, unit
from doa_tracking.io.bags.reader import Bag
from doa_tracking.io.messages import seconds
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import PoseSource, Trajectory, recorded_poses

MIN_SPACING_S = 0.005
"""Transforms that come faster than this add memory and no accuracy."""

Chain = tuple[list[str], list[str]]
"""The child frames from a common ancestor down to the world frame, and down to the array's."""


def bag_poses(bag: Bag, rig: Rig, arrays: Collection[ArrayConfig], start: float) -> PoseSource:
    """Poses by the time since `start`. Of the bag's transforms, only those that `arrays` need are kept."""
    chains = _chains(bag, rig.world_frame, {array.frame for array in arrays if array.frame})
    edges = _edges(bag, {child for chain in chains.values() for side in chain for child in side})
    from_rig = recorded_poses(rig)

    def down(children: list[str], stamp: float) -> Pose | None:
        pose = Pose()
        for child in children:
            if (step := edges[child].at(stamp)) is None:
                return None
            pose = pose @ step
        return pose

    def pose_of(array: ArrayConfig, t: float) -> Pose | None:
        if array.frame not in chains:
            return from_rig(array, start + t, start)
        world, carrier = (down(side, start + t) for side in chains[array.frame])
        return world.inverse() @ carrier @ array.pose if world and carrier else None

    return pose_of


def _transforms(bag: Bag) -> Iterator[tuple[str, str, float | None, list[float]]]:
    """Parent, child, stamp (None if static), and x y z qx qy qz qw of every sound transform."""
    static, moving = bag.find("tf_static"), bag.find("tf")
    for entry in bag.read([topic for topic in (static, moving) if topic]):
        for each in getattr(entry.message, "transforms", ()):
            if numbers := _numbers(each.transform):
                stamp = None if entry.topic == static else seconds(each.header.stamp)
                yield each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/"), stamp, numbers


def _numbers(transform: Any) -> list[float] | None:
    at, turn = transform.translation, transform.rotation
    numbers = [at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w]
    length = turn.x * turn.x + turn.y * turn.y + turn.z * turn.z + turn.w * turn.w
    return numbers if 0.8 < length < 1.2 and abs(at.x) + abs(at.y) + abs(at.z) < np.inf else None


def _chains(bag: Bag, world_frame: str, frames: set[str]) -> dict[str, Chain]:
    """Reads only as far as it takes for the tree to join every frame to the world."""
    parents: dict[str, str] = {}
    transforms = _transforms(bag)
    while True:
        chains = {frame: chain for frame in frames if (chain := _chain(parents, world_frame, frame))}
        if len(chains) == len(frames):
            return chains
        new = next(((child, parent) for parent, child, _, _ in transforms if child not in parents), None)
        if new is None:
            raise _unjoined(bag, parents, world_frame, min(frames - set(chains)))
        parents.update([new])


def _chain(parents: dict[str, str], world_frame: str, frame: str) -> Chain | None:
    world, carrier = _ancestry(parents, world_frame), _ancestry(parents, frame)
    common = next((each for each in carrier if each in world), None)
    if common is None:
        return None
    return world[: world.index(common)][::-1], carrier[: carrier.index(common)][::-1]


def _ancestry(parents: dict[str, str], frame: str) -> list[str]:
    line = [frame]
    while line[-1] in parents and parents[line[-1]] not in line:
        line.append(parents[line[-1]])
    return line


def _unjoined(bag: Bag, parents: dict[str, str], world_frame: str, frame: str) -> UserError:
    known = {*parents, *parents.values()}
    root = _ancestry(parents, frame)[-1]
    if not known:
        mend = "It has no /tf or /tf_static: record them too, or give the array a `position` or `poses`."
    elif frame not in known:
        mend = f"It has no frame '{frame}'. {suggest(frame, known)}"
    else:
        mend = f"The tree of '{frame}' ends at '{root}': set `world_frame: {root}` in the rig."
    return UserError(f"{bag.path}: no transforms lead from '{world_frame}' to '{frame}'. {mend}")


def _edges(bag: Bag, children: set[str]) -> dict[str, Trajectory]:
    """Each child's pose in its parent. A static one is a single row, which holds for ever."""
    rows = {child: packed.array("d") for child in children}
    for _, child, stamp, numbers in _transforms(bag) if children else ():
        if child not in rows:
            continue
        if stamp is None:
            rows[child] = packed.array("d", [0.0, *numbers])
        elif not rows[child] or abs(stamp - rows[child][-8]) >= MIN_SPACING_S:
            rows[child].extend([stamp, *numbers])
    return {child: _trajectory(values) for child, values in rows.items()}


def _trajectory(values: packed.array[float]) -> Trajectory:
    rows = np.frombuffer(values).reshape(-1, 8)
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    return Trajectory(rows[:, 0].copy(), rows[:, 1:4], unit(rows[:, 4:]))
