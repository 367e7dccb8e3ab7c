"""What flows through the pipeline: audio in, directions per array, tracks and their sounds out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import Pose

STEP_S = 0.05
"""The tracker steps at every multiple of this time, and built-in estimators report as often."""
JUMP_S = 1.0
"""Stamps further apart than this are on different clocks; nearer ones are merely late."""
MIN_VOICE = 0.5
"""From this probability on, a track counts as a voice."""

Record = TypeVar("Record")


def changed(record: Record, **fields: Any) -> Record:
    """`dataclasses.replace` for the plain records here, at a fifth of its cost."""
    new = object.__new__(type(record))
    object.__setattr__(new, "__dict__", record.__dict__ | fields)
    return new


class Ambiguity(IntEnum):
    """What an array's shape hides from it."""

    NONE = 0
    MIRROR = 1
    """A flat array: a direction and its mirror image in the plane normal to `axis` sound alike."""
    CONE = 2
    """A line: only the angle to `axis` is known."""


class ChannelState(IntEnum):
    OK = 0
    DEAD = 1
    NOISE = 2
    CLIPPED = 3
    NOT_FINITE = 4


_NOTHING = np.zeros(0, np.float32)


def _empty() -> NDArray:
    return _NOTHING


@dataclass(frozen=True, eq=False)
class AudioBlock:
    array: str
    t: float
    """The time of the first sample, without the array's `time_offset`."""
    sample_rate: int
    samples: NDArray
    """Float32, shaped (samples, all input channels), with full scale at 1."""
    playback: NDArray | None = None
    """(samples,): what the robot played meanwhile, where a topic of its own carries that."""

    @property
    def end(self) -> float:
        return self.t + len(self.samples) / self.sample_rate


@dataclass(frozen=True, eq=False)
class DoaFrame:
    """What one array heard from `t - duration` to `t`, as K candidate directions in its own frame.

    A frame is sent even when K is 0: it tells the fusion that the array is alive and heard nothing.
    """

    t: float
    duration: float
    directions: NDArray = field(default_factory=lambda: np.zeros((0, 3), np.float32))
    """(K, 3) unit vectors, the strongest first."""
    strengths: NDArray = field(default_factory=_empty)
    """(K,) the chance, 0 to 1, that a candidate points at a source and not at reverberation or noise."""
    sigmas: NDArray = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    """(K, 2) standard deviations, as arcs on the sphere: around `axis`, and towards it."""
    ambiguity: Ambiguity = Ambiguity.NONE
    axis: NDArray = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    diffuseness: float = 1.0
    """0 for one plane wave, 1 for a diffuse field or silence."""
    activity: float = 0.0
    """The chance that there is sound above the noise floor."""
    level_db: float = -200.0
    """Mean power relative to full scale."""
    noise_db: float = -200.0
    frequencies: NDArray = field(default_factory=_empty)
    """(K,) in Hz for narrowband candidates; otherwise empty."""
    ranges: NDArray = field(default_factory=_empty)
    """(K,) distances, from estimators that search the near field; otherwise empty."""
    harmonics: NDArray = field(default_factory=_empty)
    """A map of sound over directions as real spherical harmonics (ACN, N3D); otherwise empty."""
    array: str = ""
    """The array's name. The pipeline fills this in, and `channels` too."""
    channels: tuple[ChannelState, ...] = ()


@dataclass(frozen=True, eq=False)
class Observation:
    """A frame, and where its array was in the middle of it."""

    frame: DoaFrame
    pose: Pose


@dataclass(frozen=True, eq=False)
class Track:
    """One confirmed source, in the world frame. Without `position` it is a direction only."""

    id: int
    position: NDArray | None = None
    velocity: NDArray = field(default_factory=lambda: np.zeros(3))
    covariance: NDArray = field(default_factory=lambda: np.zeros((6, 6)))
    """Of x, y, z, vx, vy, vz."""
    active: bool = True
    """False while the track coasts through a pause."""
    existence: float = 1.0
    """A confidence from 0 to 1. It is a heuristic, and no probability."""
    array: str = ""
    """The array that `direction` is seen from. For a track with a position, the pipeline fills
    in this, `origin` and `direction` from the rig's first array that has a pose."""
    origin: NDArray = field(default_factory=lambda: np.zeros(3))
    direction: NDArray = field(default_factory=lambda: np.zeros(3))
    """A unit vector in the world's axes."""
    direction_sigma: float = 0.0

    @property
    def sigma(self) -> float:
        """The root-mean-square distance to expect between `position` and the source."""
        return math.sqrt(sum(self.covariance.diagonal().tolist()[:3]))


@dataclass(frozen=True, eq=False)
class TrackSet:
    """The result of one step."""

    t: float
    tracks: tuple[Track, ...] = ()
    observations: tuple[Observation, ...] = ()


@dataclass(frozen=True, eq=False)
class Sound:
    """A stretch of one source's sound, picked out of the arrays' audio."""

    id: int | None
    """The track's id, or None for the beam that `Listener.aim` commands."""
    t: float
    """The time of the first sample, in seconds."""
    sample_rate: int
    samples: NDArray
    """Float32, shaped (samples,), with full scale at 1."""
    voice: float | None
    """The probability that it is a human voice, from its sound so far. None without the extra `voice`."""
    level_db: float
    """The mean power relative to full scale."""
    speaking: bool
    """Whether there is speech in it. Without the extra `voice`: whether the source sounds."""
    track: Track | None = None
    """Where the source is."""
