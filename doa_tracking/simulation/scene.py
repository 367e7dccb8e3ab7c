"""A scene to simulate, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from doa_tracking.geometry import Pose
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS

SOUNDS = ("voice", "noise", "fan", "tone", "beeps", "whistle", "knocks")
"""What a source can play without a file."""
NOISES = ("hum", "babble")
"""What the diffuse part of a scene's noise can be."""
BANDS_HZ = (250.0, 1000.0, 4000.0)
"""What depends on frequency is given at these, and interpolated between them."""


@dataclass(frozen=True, eq=False)
class Motion:
    """Waypoints joined by straight lines. It stands at the first before it and at the last after it."""

    times: NDArray
    positions: NDArray
    rpy_deg: NDArray
    """Each angle is interpolated as it stands, so a yaw from 0 to 720 is two turns."""

    @classmethod
    def still(cls, position: ArrayLike, rpy_deg: ArrayLike = (0.0, 0.0, 0.0)) -> Motion:
        return cls(np.zeros(1), np.array([position], float), np.array([rpy_deg], float))

    @classmethod
    def through(cls, times: ArrayLike, positions: ArrayLike) -> Motion:
        positions = np.array(positions, float)
        return cls(np.array(times, float), positions, np.zeros_like(positions))

    @property
    def moves(self) -> bool:
        return bool(np.ptp(self.positions, axis=0).any() or np.ptp(self.rpy_deg, axis=0).any())

    def positions_at(self, times: ArrayLike) -> NDArray:
        return self._interpolate(self.positions, times)

    def rotations_at(self, times: ArrayLike) -> NDArray:
        return Rotation.from_euler("xyz", self._interpolate(self.rpy_deg, times), degrees=True).as_matrix()

    def pose_at(self, t: float) -> Pose:
        return Pose(self.positions_at(t), self.rotations_at(t))

    def _interpolate(self, values: NDArray, times: ArrayLike) -> NDArray:
        return np.stack([np.interp(np.asarray(times), self.times, column) for column in values.T], axis=-1)


@dataclass(frozen=True, eq=False)
class Source:
    """A source that is listed in the truth."""

    motion: Motion
    sound: str | tuple[Path, ...] = "voice"
    """One of `SOUNDS`, or audio files to play in turn and repeat."""
    spans: tuple[tuple[float, float], ...] | None = None
    """When it sounds, as (start, stop); None for always."""
    level_db: float = 0.0
    facing_deg: float | None = None
    """The azimuth that a talker faces, to which the motion's yaw is added. None radiates all round alike."""
    frequency_hz: float = 1000.0
    """Of a tone, beeps or a whistle."""


@dataclass(frozen=True, eq=False)
class Fan:
    """A fan or motor that travels with an array. It is not in the truth."""

    position: NDArray
    """In the array's frame."""
    level_db: float = -20.0
    """At one metre, relative to a source of 0 dB."""
    mask_deg: float = 30.0
    """The radius of the `ignore` cone in the written rig; 0 writes none."""


@dataclass(frozen=True, eq=False)
class Loudspeaker:
    """The robot's own voice, which travels with an array. It is not in the truth."""

    position: NDArray
    """In the array's frame."""
    sound: str | tuple[Path, ...] = "voice"
    spans: tuple[tuple[float, float], ...] | None = None
    level_db: float = -10.0
    """At one metre, relative to a source of 0 dB."""
    playback: bool = True
    """Whether a channel of the recording carries what it plays."""
    latency: float = 0.02
    """Seconds from that channel to the sound."""
    distortion: float = 0.0
    """The amplitude of what the loudspeaker adds, as a share of what it is given."""
    mask_deg: float = 0.0


@dataclass(frozen=True)
class Flaws:
    """How the real array differs from the one in the written rig."""

    size: float = 1.0
    gain_db: float = 0.0
    """The standard deviation of the channels' gains."""
    position_m: float = 0.0
    """The standard deviation of each microphone's place, per axis."""
    sphere: bool = False
    """The microphones sit on a rigid ball about the array's origin, and the rig does not say so."""


@dataclass(frozen=True, eq=False)
class SceneArray:
    name: str
    layout: str | Microphones
    """A preset's name, or the microphones. A rig file can only list omnidirectional ones."""
    motion: Motion
    fan: Fan | None = None
    loudspeaker: Loudspeaker | None = None
    flaws: Flaws = Flaws()
    steering: Path | None = None
    """The file that the layout's measured responses came from."""

    @property
    def microphones(self) -> Microphones:
        return PRESETS[self.layout].microphones if isinstance(self.layout, str) else self.layout


@dataclass(frozen=True, eq=False)
class Furniture:
    """What makes a real room's early reflections stronger than those of an empty box with the same RT60."""

    spots: NDArray
    """(pieces, 3): where each piece reflects the direct sound."""
    reflections: NDArray
    """(bands, pieces): the share of the amplitude that it passes on, at each of `BANDS_HZ`."""
    bare_walls: NDArray
    """(2, 3): the least such share for the low and the high wall along each axis, in a first reflection."""


@dataclass(frozen=True, eq=False)
class Room:
    """A box with one corner at the origin."""

    size: NDArray
    rt60: float
    """Sets the walls' absorption by Sabine's formula; 0 is a free field."""
    rt60_low: float | None = None
    """At 250 Hz, where it differs from `rt60`, which then holds at 1 kHz."""
    rt60_high: float | None = None
    """At 4 kHz."""
    furniture: Furniture | None = None

    @property
    def bands(self) -> tuple[Room, ...]:
        """The room as it is at each of `BANDS_HZ`."""
        times = (self.rt60_low, self.rt60, self.rt60_high)
        return tuple(Room(self.size, self.rt60 if rt60 is None else rt60) for rt60 in times)

    def absorption(self, speed_of_sound: float) -> float:
        """The share of energy that a wall takes. Above 1, no wall can give this `rt60`."""
        if self.rt60 == 0:
            return 1.0
        volume_per_surface = 1 / (2 * np.sum(1 / self.size))
        return float(24 * np.log(10) * volume_per_surface / (speed_of_sound * self.rt60))


@dataclass(frozen=True, eq=False)
class Scene:
    room: Room
    arrays: tuple[SceneArray, ...]
    sources: tuple[Source, ...] = ()
    duration: float = 15.0
    sample_rate: int = 16000
    speed_of_sound: float = 343.0
    snr_db: float = 25.0
    """Of the reverberant sources while any of them sounds, over the noise, at each array."""
    diffuse_noise: float = 0.0
    """The share of the noise that is a diffuse `noise`. The rest is hiss that differs between microphones."""
    seed: int = 0
    bounds: bool = True
    """Whether the written rig gives the room as its `bounds`."""
    source_height: float | None = None
    position_error: float = 0.0
    """How far each array's position in the written rig is from the true one."""
    rotation_error_deg: float = 0.0
    noise: str = NOISES[0]
