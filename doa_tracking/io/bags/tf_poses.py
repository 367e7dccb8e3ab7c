"""Arrays' poses from a bag's /tf and /tf_static."""

from __future__ import annotations

import array as packed
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from doa_tracking.errors import UserError, suggest
from doa_tracking.geometry import Pose, unit
from doa_tracking.io.bags.reader import Bag
from doa_tracking.io.messages import seconds
from doa_tracking.io.messages.transforms import transform_numbers
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.odometry import CarriedPose, Chain, ancestry, find_chain
from doa_tracking.rig.poses import PoseSource, Trajectory, recorded_poses

MIN_SPACING_S = 0.005
"""Transforms that come faster than this add memory and no accuracy."""


def bag_poses(bag: Bag, rig: Rig, arrays: Collection[ArrayConfig], start: float) -> PoseSource:
    """Poses by the time since `start`. Of the bag's transforms, only those that `arrays` need are kept."""
    chains = _chains(bag, rig.world_frame, {array.frame for array in arrays if array.frame})
    edges = _edges(bag, {child for chain in chains.values() for child in chain.links})
    from_rig = recorded_poses(rig)

    def down(children: Sequence[str], stamp: float, holds: bool) -> Pose | None:
        pose = Pose()
        for edge in (edges[child] for child in children):
            if (step := edge.at(min(max(stamp, edge.times[0]), edge.times[-1]) if holds else stamp)) is None:
                return None
            pose = pose @ step
        return pose

    def pose_of(array: ArrayConfig, t: float) -> Pose | None:
        if array.frame not in chains:
            return from_rig(array, start + t, start)
        chain, stamp = chains[array.frame], start + t
        # A localiser's last correction stands until it makes another.
        world, odom = (down(side, stamp, bool(chain.odom_frame)) for side in (chain.to_world, chain.to_odom))
        carrier = down(chain.to_frame, stamp, False)
        if not (world and odom and carrier):
            return None
        return CarriedPose.of(world.inverse() @ odom, carrier @ array.pose, chain.odom_frame)

    return pose_of


def _transforms(bag: Bag) -> Iterator[tuple[str, str, float | None, list[float]]]:
    """Parent, child, stamp (None if static), and x y z qx qy qz qw of every sound transform."""
    static, moving = bag.find("tf_static"), bag.find("tf")
    for entry in bag.read([topic for topic in (static, moving) if topic]):
        for each in getattr(entry.message, "transforms", ()):
            if numbers := transform_numbers(each.transform):
                stamp = None if entry.topic == static else seconds(each.header.stamp)
                yield each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/"), stamp, numbers


def _chains(bag: Bag, world_frame: str, frames: set[str]) -> dict[str, Chain]:
    """Reads only as far as it takes for the tree to join every frame to the world."""
    parents: dict[str, str] = {}
    transforms = _transforms(bag)
    while True:
        chains = {frame: chain for frame in frames if (chain := find_chain(parents, world_frame, frame))}
        if len(chains) == len(frames):
            return chains
        new = next(((child, parent) for parent, child, _, _ in transforms if child not in parents), None)
        if new is None:
            raise _unjoined(bag, parents, world_frame, min(frames - set(chains)))
        parents.update([new])


def _unjoined(bag: Bag, parents: dict[str, str], world_frame: str, frame: str) -> UserError:
    known = {*parents, *parents.values()}
    root = ancestry(parents, frame)[-1]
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
