"""Sound in a box: image sources for the early reflections, and a random draw of the later ones.

The image-source method (Allen and Berkley, "Image method for efficiently simulating small-room
acoustics") needs about a million images for 0.8 s in a living room, and a moving talker needs them
thirty times a second. So only the low orders follow the motion. The rest have the same statistics
wherever the source is: one image per room volume, weakened by each wall between it and the array.
They are drawn once, as arrivals from random directions, which keeps their level, their decay and
their coherence between microphones.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, signal

from doa_tracking.geometry import Array, unit
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.scene import Motion, Room

_STILL_ORDER, _MOVING_ORDER = 10, 4
_UPDATE_S = 0.032
_BLOCKS_AT_ONCE = 16
_ARRIVALS_PER_S = 12000
_TAIL_RT60S = 1.2  # sound that runs along the walls outlasts Sabine's time

# A fractional delay is a windowed sinc, looked up at the nearest of this many fractions.
_TAPS, _FRACTIONS = 20, 512
_LEAD = _TAPS // 2
_OFFSETS = np.arange(1, _TAPS + 1) - _LEAD - np.arange(_FRACTIONS)[:, None] / _FRACTIONS
_KERNELS = np.sinc(_OFFSETS) * np.cos(np.pi * _OFFSETS / _TAPS) ** 2


@dataclass(frozen=True, eq=False)
class Acoustics:
    """Carries sound through a room. A source's pressure at one metre is its dry signal."""

    room: Room
    sample_rate: int
    speed_of_sound: float

    def propagate(
        self, dry: Array, source: Motion, microphones: Microphones, array: Motion, rng: np.random.Generator
    ) -> Array:
        """What the microphones hear of one source, shaped (samples, microphones)."""
        moving = source.moves or array.moves
        order = _MOVING_ORDER if moving else _STILL_ORDER
        heard = _filter(dry, self._late(microphones, array.rotations_at(0.0), order, rng))
        if moving:
            return heard + self._follow(dry, source, microphones, array)
        return heard + _filter(dry, self._early(source, microphones, array, np.zeros(1), order)[0])

    def diffuse(self, dry: Array, microphones: Microphones, rng: np.random.Generator) -> Array:
        """A signal heard from all directions alike, at no particular level."""
        times = rng.uniform(0.05, 0.3, 2000)
        points = unit(rng.normal(size=(len(times), 3))) * self.speed_of_sound * times[:, None]
        return _filter(dry, self._responses(microphones, points[None], times * rng.choice([-1, 1], 2000))[0])

    @property
    def _reflection(self) -> float:
        return float(np.sqrt(max(1 - self.room.absorption(self.speed_of_sound), 0.0)))

    def _early(
        self, source: Motion, microphones: Microphones, array: Motion, times: Array, order: int
    ) -> Array:
        cells = _cells(order if self._reflection else 0)
        size, position = self.room.size, source.positions_at(times)[:, None]
        images = cells * size + np.where(cells % 2, size - position, position)
        points = (images - array.positions_at(times)[:, None]) @ array.rotations_at(times)
        return self._responses(microphones, points, self._reflection ** np.abs(cells).sum(1))

    def _late(self, microphones: Microphones, rotation: Array, order: int, rng: np.random.Generator) -> Array:
        """The response to all images above `order`."""
        count = int(_TAIL_RT60S * self.room.rt60 * _ARRIVALS_PER_S)
        distances = self.speed_of_sound * (np.arange(count) + rng.random(count)) / _ARRIVALS_PER_S
        points = unit(rng.normal(size=(count, 3))) * distances[:, None]
        walls = np.abs(points) @ (1 / self.room.size)
        # An arrival stands for all the images in its shell.
        images = 4 * np.pi * distances**2 * self.speed_of_sound / (_ARRIVALS_PER_S * self.room.size.prod())
        strengths = np.sqrt(images) * self._reflection**walls * rng.choice([-1, 1], count)
        late = walls > order + 0.5
        return self._responses(microphones, (points[late] @ rotation)[None], strengths[late])[0]

    def _responses(self, microphones: Microphones, points: Array, strengths: Array) -> Array:
        """Impulse responses (moments, microphones, taps), `_LEAD` samples late, to sources at `points`.

        `points` is (moments, sources, 3), in the array's frame.
        """
        distances = np.linalg.norm(points[:, None] - microphones.positions[:, None], axis=-1)
        facing = microphones.patterns[:, :1] + microphones.patterns[:, 1:] @ unit(points).swapaxes(1, 2)
        gains = facing * strengths / np.maximum(distances, 0.01)
        ticks = np.rint(distances * (self.sample_rate * _FRACTIONS / self.speed_of_sound)).astype(np.int64)
        whole, fraction = np.divmod(ticks, _FRACTIONS)
        length = int(whole.max(initial=0)) + _TAPS + 1
        rows = len(points) * len(microphones)
        first = whole + length * np.arange(rows).reshape(len(points), -1, 1)
        taps = first[..., None] + np.arange(1, _TAPS + 1)
        summed = np.bincount(taps.ravel(), (gains[..., None] * _KERNELS[fraction]).ravel(), rows * length)
        return summed.astype(np.float32).reshape(len(points), -1, length)

    def _follow(self, dry: Array, source: Motion, microphones: Microphones, array: Motion) -> Array:
        """Early sound under motion: each overlapping block passes through the room of its own moment."""
        hop = round(_UPDATE_S * self.sample_rate)
        padded = np.pad(dry.astype(np.float32), (hop, 2 * hop))
        blocks = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop)[::hop]
        window = signal.get_window("hann", 2 * hop).astype(np.float32)
        sounding = np.flatnonzero(blocks.any(axis=1))
        heard = np.zeros((len(microphones), hop + _LEAD + len(dry)), np.float32)
        for first in range(0, len(sounding), _BLOCKS_AT_ONCE):
            chosen = sounding[first : first + _BLOCKS_AT_ONCE]
            times = chosen * hop / self.sample_rate
            responses = self._early(source, microphones, array, times, _MOVING_ORDER)
            size = fft.next_fast_len(responses.shape[-1] + 2 * hop, real=True)
            spectra = fft.rfft(responses, size) * fft.rfft(blocks[chosen] * window, size)[:, None]
            for start, piece in zip(chosen * hop, fft.irfft(spectra, size), strict=True):
                target = heard[:, start : start + size]
                target += piece[:, : target.shape[1]]
        return heard[:, hop + _LEAD :].T


@cache
def _cells(order: int) -> Array:
    """The mirrored rooms that are at most `order` walls away, as whole steps along x, y and z."""
    cells = np.mgrid[(slice(-order, order + 1),) * 3].reshape(3, -1).T
    return cells[np.abs(cells).sum(1) <= order]


def _filter(dry: Array, responses: Array) -> Array:
    heard = signal.oaconvolve(dry[None].astype(np.float32), responses, axes=1)
    return heard[:, _LEAD : _LEAD + len(dry)].T
