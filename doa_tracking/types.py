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
    """What an array's shape hides from it.

    Attributes
    ----------
    NONE
        It tells all directions apart.
    MIRROR
        A flat array: a direction and its mirror image in the plane normal to `axis` sound alike.
    CONE
        A line: only the angle to `axis` is known.
    """

    NONE = 0
    MIRROR = 1
    CONE = 2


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

    Attributes
    ----------
    t, duration : float
        The frame's end and its length, in seconds.
    directions : (K, 3) ndarray
        Unit vectors that point at the sources, the strongest first.
    strengths : (K,) ndarray
        The chance, 0 to 1, that a candidate points at a source and not at reverberation or noise.
    sigmas : (K, 2) ndarray
        Standard deviations in radians, as arcs on the sphere: around `axis`, and towards it.
    ambiguity : Ambiguity
        Which directions the array confuses.
    axis : (3,) ndarray
        A unit vector: a line's direction or a flat array's normal, and +z for all others.
    diffuseness : float
        0 for one plane wave, 1 for a diffuse field or silence.
    activity : float
        The chance that there is sound above the noise floor.
    level_db, noise_db : float
        The mean power and the noise floor, in dB relative to full scale.
    frequencies : (K,) ndarray
        In Hz, for narrowband candidates; otherwise empty.
    ranges : (K,) ndarray
        In metres, from estimators that search the near field; otherwise empty.
    harmonics : ((order + 1)²,) ndarray
        A map of sound over directions as real spherical harmonics (ACN, N3D); otherwise empty.
    array : str
        The array's name. The pipeline fills this in.
    channels : tuple of ChannelState
        Each microphone's health. The pipeline fills this in too.
    """

    t: float
    duration: float
    directions: NDArray = field(default_factory=lambda: np.zeros((0, 3), np.float32))
    strengths: NDArray = field(default_factory=_empty)
    sigmas: NDArray = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    ambiguity: Ambiguity = Ambiguity.NONE
    axis: NDArray = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))
    diffuseness: float = 1.0
    activity: float = 0.0
    level_db: float = -200.0
    noise_db: float = -200.0
    frequencies: NDArray = field(default_factory=_empty)
    ranges: NDArray = field(default_factory=_empty)
    harmonics: NDArray = field(default_factory=_empty)
    array: str = ""
    channels: tuple[ChannelState, ...] = ()


@dataclass(frozen=True, eq=False)
class Observation:
    """A frame of directions, and where its array was.

    Attributes
    ----------
    frame : DoaFrame
        Its directions are in the array's axes; ``pose.rotation @ direction`` is in the world's.
    pose : Pose
        The array's pose in the world, in the middle of the frame.
    """

    frame: DoaFrame
    pose: Pose


@dataclass(frozen=True, eq=False)
class Track:
    """One confirmed source, in the world frame.

    Attributes
    ----------
    id : int
        The same for as long as it is the same source.
    position : (3,) ndarray or None
        In metres. It is None while the range is unknown, and the track is then a direction only.
    velocity : (3,) ndarray
        In metres per second. It means nothing without a position.
    covariance : (6, 6) ndarray
        Of x, y, z, vx, vy, vz, in metres and seconds. It means nothing without a position.
    active : bool
        False while the track coasts through a pause.
    existence : float
        The probability that the source exists. With a tracker that has no such model, a confidence
        from 0 to 1.
    array : str
        The array that `direction` is seen from. For a track with a position, the pipeline fills in
        this, `origin` and `direction` from the rig's first array that has a pose.
    origin : (3,) ndarray
        Where that array is, in metres.
    direction : (3,) ndarray
        A unit vector from `origin` towards the source, in the world's axes.
    direction_sigma : float
        The standard deviation of `direction`, in radians.
    """

    id: int
    position: NDArray | None = None
    velocity: NDArray = field(default_factory=lambda: np.zeros(3))
    covariance: NDArray = field(default_factory=lambda: np.zeros((6, 6)))
    active: bool = True
    existence: float = 1.0
    array: str = ""
    origin: NDArray = field(default_factory=lambda: np.zeros(3))
    direction: NDArray = field(default_factory=lambda: np.zeros(3))
    direction_sigma: float = 0.0

    @property
    def sigma(self) -> float:
        """The root-mean-square distance to expect between `position` and the source, in metres."""
        return math.sqrt(sum(self.covariance.diagonal().tolist()[:3]))


@dataclass(frozen=True, eq=False)
class TrackSet:
    """The result of one step.

    Attributes
    ----------
    t : float
        In seconds, on the audio's clock: a multiple of 0.05.
    tracks : tuple of Track
        The confirmed sources at that time.
    observations : tuple of Observation
        The frames that went into this step. Smoothed steps have none.
    """

    t: float
    tracks: tuple[Track, ...] = ()
    observations: tuple[Observation, ...] = ()


@dataclass(frozen=True, eq=False)
class Sound:
    """A stretch of one source's sound, picked out of the arrays' audio.

    Attributes
    ----------
    id : int or None
        The track's id, or None for the beam that `Listener.aim` commands.
    t : float
        The time of the first sample, in seconds.
    sample_rate : int
        In Hz.
    samples : (samples,) ndarray
        Float32, with full scale at 1.
    voice : float or None
        The probability that it is a human voice, from its sound so far. None without the extra `voice`.
    level_db : float
        The mean power, in dB relative to full scale.
    speaking : bool
        Whether there is speech in it. Without the extra `voice`: whether the source sounds.
    track : Track or None
        Where the source is. None for the beam.
    """

    id: int | None
    t: float
    sample_rate: int
    samples: NDArray
    voice: float | None
    level_db: float
    speaking: bool
    track: Track | None = None
