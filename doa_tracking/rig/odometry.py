"""The split of a robot's pose into odometry, which is continuous, and a localiser's correction (REP 105)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from doa_tracking.geometry import Pose


@dataclass(frozen=True, eq=False)
class CarriedPose(Pose):
    """A pose in the world that came from a tree of transforms."""

    odom_frame: str = ""
    """The continuous frame between the world and the array, if there is one."""
    correction: Pose = field(default_factory=Pose)
    """The pose of that frame in the world."""
    held: bool = False
    """Whether it is the latest pose known, and not the one at the time that was asked for."""

    @classmethod
    def of(cls, correction: Pose, local: Pose, odom_frame: str, held: bool = False) -> CarriedPose:
        """`local` is the array's pose in `odom_frame`."""
        pose = correction @ local
        return cls(pose.position, pose.rotation, odom_frame, correction, held)


@dataclass(frozen=True)
class Chain:
    """The links between the world and a frame, each named by its child, from their common ancestor down."""

    to_world: tuple[str, ...]
    to_odom: tuple[str, ...]
    """These end at the odometry's frame. Empty if there is none below the world."""
    to_frame: tuple[str, ...]

    @property
    def odom_frame(self) -> str:
        return self.to_odom[-1] if self.to_odom else ""

    @property
    def links(self) -> tuple[str, ...]:
        return (*self.to_world, *self.to_odom, *self.to_frame)


def find_chain(parents: Mapping[str, str], world_frame: str, frame: str) -> Chain | None:
    """None unless `parents`, which has each frame's parent, joins the two."""
    world, carrier = ancestry(parents, world_frame), ancestry(parents, frame)
    common = next((each for each in carrier if each in world), None)
    if common is None:
        return None
    down = carrier[: carrier.index(common)][::-1]
    split = 0 if _is_odom(world_frame) or _is_odom(common) else _after_odom(down)
    return Chain(tuple(world[: world.index(common)][::-1]), tuple(down[:split]), tuple(down[split:]))


def ancestry(parents: Mapping[str, str], frame: str) -> list[str]:
    """The frame, its parent, and so on up to the root."""
    line = [frame]
    while line[-1] in parents and parents[line[-1]] not in line:
        line.append(parents[line[-1]])
    return line


def _after_odom(down: Sequence[str]) -> int:
    return next((index + 1 for index, frame in enumerate(down[:-1]) if _is_odom(frame)), 0)


def _is_odom(frame: str) -> bool:
    """As in `odom`, `robot1/odom` and `odom_combined`."""
    return "odom" in frame.rpartition("/")[2].lower()
