"""What a front end has counted, and what that means in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from doa_tracking.types import ChannelState

CHANNEL_FAULTS = {
    ChannelState.DEAD: "is dead and left out. Check its microphone and cable",
    ChannelState.NOISE: (
        "carries only noise, or is far too loud, and is left out. Restart the device, and check its cable"
        " and its gain"
    ),
    ChannelState.CLIPPED: "clips. Lower the input gain",
    ChannelState.NOT_FINITE: "has samples that are not finite. Check the driver's sample format",
}


def describe_channel(channel: int, state: ChannelState) -> str:
    return f"channel {channel} {CHANNEL_FAULTS[state]}." if state else ""


@dataclass(frozen=True)
class Learnt:
    size: float
    """A factor on the geometry that the rig states."""
    gains: tuple[float, ...]
    """Per microphone, a factor on the rig's `gains`."""
    echo_removed_db: float | None
    """None if the robot has played nothing."""


@dataclass
class FrontEndStats:
    blocks: int = 0
    gaps: int = 0
    dropouts: int = 0
    """Gaps that came as runs of zeros on all channels."""
    lost_s: float = 0.0
    """The audio missing in all gaps of either kind."""
    duplicates: int = 0
    late: int = 0
    """Blocks dropped because their time had passed, or their stamp fitted no other."""
    jumps: int = 0
    """Jumps of the stamps by over a second. Each starts the estimator anew."""
    not_finite: int = 0
    """Samples replaced."""
    clipped: int = 0
    """Steps in which a channel clipped."""
    errors: int = 0
    """Exceptions of the estimator."""
    channels: tuple[ChannelState, ...] = ()
    """The latest state of each microphone."""


def describe_dropouts(stats: FrontEndStats) -> str:
    return (
        f"All channels drop to zero {stats.dropouts} time(s), as when a driver loses samples. These gaps are"
        " bridged. Give the driver a larger buffer, or the card a USB port of its own."
    )


def describe_losses(stats: FrontEndStats) -> Iterator[str]:
    if stats.gaps or stats.dropouts:
        missing = f"{stats.lost_s:.2f} s of audio is missing, in {stats.gaps + stats.dropouts} gap(s)."
        yield f"{missing} {describe_dropouts(stats)}" if stats.dropouts else missing
    if stats.jumps:
        yield f"its stamps jump {stats.jumps} time(s) by over a second."
    if stats.duplicates or stats.late:
        yield f"dropped {stats.duplicates} duplicate and {stats.late} late blocks."
