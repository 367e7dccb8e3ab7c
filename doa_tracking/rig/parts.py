"""The parts of a checked rig, as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from doa_tracking.geometry import Pose
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS

DEFAULT_ESTIMATOR = "direct_path"
DEFAULT_TRACKER = "consensus"


@dataclass(frozen=True)
class PluginChoice:
    name: str
    values: Mapping[str, Any] = field(default_factory=dict)
    where: str = ""
    """Where the user chose it, for errors: "rig.yaml: tracker"."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """The box that sources can be in."""

    min: NDArray
    max: NDArray


@dataclass(frozen=True, eq=False)
class Mask:
    """A cone of directions to ignore, in the array's frame: a fan or a motor on the same robot."""

    direction: NDArray
    radius: float


@dataclass(frozen=True)
class AudioFormat:
    """What the rig states about a topic or device whose messages do not say it."""

    sample_rate: int | None = None
    channel_count: int | None = None
    sample_format: str | None = None


@dataclass(frozen=True, eq=False)
class ArrayConfig:
    name: str
    microphones: Microphones | None
    """None for an array whose input is directions (`odas_topic`) and that names no geometry."""
    channels: tuple[int, ...] = ()
    """The input channel of each microphone."""
    channel_count: int | None = None
    """The number of channels that the input must have; None if any that covers `channels` will do."""
    gains: tuple[float, ...] = ()
    """One per microphone."""
    preset: str | None = None
    pose: Pose = field(default_factory=Pose)
    """In the world; with `frame` or `poses`, the mounting within that moving frame."""
    frame: str | None = None
    poses: Path | None = None
    audio: tuple[Path, ...] = ()
    """One file, or a mono file per channel."""
    topics: tuple[str, ...] = ()
    """One topic, or a mono topic per channel."""
    device: str | None = None
    odas_topic: str | None = None
    format: AudioFormat = AudioFormat()
    time_offset: float = 0.0
    """Added to this array's stamps."""
    masks: tuple[Mask, ...] = ()
    estimator: PluginChoice = field(default_factory=lambda: PluginChoice(DEFAULT_ESTIMATOR))
    size: float = 1.0
    """The rig's factor on the geometry. `microphones` has it applied."""
    steering: Path | None = None
    """The file that the microphones' measured responses came from."""
    playback: tuple[int, ...] | None = None
    """The input channels that carry what the robot plays. None leaves it to the preset."""
    playback_topic: str | None = None
    delay_samples: tuple[float, ...] = ()
    """How late each microphone's channel comes. Empty if none does."""

    def playback_channels(self, channel_count: int) -> tuple[int, ...]:
        """A preset's count only in an input that is laid out as its device delivers it."""
        preset = PRESETS.get(self.preset or "")
        if self.playback is not None or preset is None:
            return self.playback or ()
        as_delivered = channel_count == preset.channel_count and set(self.channels) <= set(preset.channels)
        return preset.playback if as_delivered else ()

    @property
    def moves(self) -> bool:
        return self.frame is not None or self.poses is not None
