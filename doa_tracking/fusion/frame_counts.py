"""What the fusion has counted, and what that means in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.types import JUMP_S


@dataclass
class ArrayStats:
    """All frames that came from one array, and those dropped, by reason."""

    frames: int = 0
    duplicates: int = 0
    late: int = 0
    wrong_clock: int = 0
    no_pose: int = 0
    malformed: int = 0
    discarded: int = 0
    """Still waiting when the majority chose another clock."""
    clock_offset: float = 0.0
    """How far ahead of the other arrays the last frame dropped as late or for its clock was."""
    last_fault: str = ""
    """What was wrong with the last malformed frame."""
    leaps: int = 0
    """Of its pose. No frame is dropped for them."""
    last_leap: tuple[float, float] = (0.0, 0.0)
    """In metres and degrees."""

    @property
    def drops(self) -> dict[str, int]:
        reasons = ("duplicates", "late", "wrong_clock", "no_pose", "malformed", "discarded")
        return {reason: getattr(self, reason) for reason in reasons}

    @property
    def dropped(self) -> int:
        return self.duplicates + self.late + self.wrong_clock + self.no_pose + self.malformed + self.discarded


@dataclass
class FusionStats:
    arrays: dict[str, ArrayStats] = field(default_factory=dict)
    steps: int = 0
    resets: int = 0
    jumps: int = 0
    """The resets that a jump in time caused."""
    errors: int = 0
    """Exceptions of the tracker."""
    unknown: int = 0
    """Frames dropped because their array is not in the rig."""


def describe_offset(offset: float) -> str:
    if -JUMP_S < offset < 0:
        return (
            f"its frames come {-offset:.2f} s after the other arrays', too late to use."
            " Check its clock and the network, or raise max_lag."
        )
    return (
        f"its clock is {abs(offset):.1f} s {'ahead of' if offset > 0 else 'behind'} the other arrays', so its"
        f" frames are dropped. Synchronise the clocks, or add {-offset:.1f} to its `time_offset`."
    )


def describe_missing_pose(array: ArrayConfig, rig: Rig) -> str:
    if array.frame:
        return (
            f"no transform from '{rig.world_frame}' to '{array.frame}' at its frames' times."
            " Publish or push it, or correct `frame` or `world_frame`."
        )
    return f"{array.poses} has no pose at its frames' times. Its times must be on the audio's clock."


def describe_leaps(counts: ArrayStats) -> str:
    metres, degrees = counts.last_leap
    return (
        f"its pose has made {counts.leaps} leap(s), the last of {metres:.2f} m and {degrees:.0f}°. The tracks"
        " ride through them. If the robot's pose was not being corrected, check its odometry."
    )


def describe_drops(counts: ArrayStats, array: ArrayConfig, rig: Rig) -> Iterator[str]:
    for count, reason in (
        (counts.late + counts.wrong_clock + counts.discarded, describe_offset(counts.clock_offset)),
        (counts.no_pose, describe_missing_pose(array, rig)),
        (counts.duplicates, "they are duplicates."),
        (counts.malformed, f"they are malformed. In the last, {counts.last_fault}."),
    ):
        if count:
            yield f"dropped {count} of {counts.frames} frames: {reason}"
    if counts.leaps:
        yield describe_leaps(counts)
