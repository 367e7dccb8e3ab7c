"""Sound in a box: image sources for the early reflections, and a random draw of the later ones.

The image-source method (Allen and Berkley, "Image method for efficiently simulating small-room
acoustics") needs about a million images for 0.8 s in a living room, and a moving talker needs them
thirty times a second. So only the low orders follow the motion. The rest have the same statistics
wherever the source is: one image per room volume, weakened by each wall between it and the array.
They are drawn once, as arrivals from random directions, which keeps their level, their decay and
their coherence between microphones.

Walls and talkers that depend on frequency give each arrival a strength per band. A body gives it a
filter per microphone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from doa_tracking.geometry import from_angles, sphere_points, unit
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.scene import BANDS_HZ, Motion, Room

_STILL_ORDER, _MOVING_ORDER = 10, 4
_UPDATE_S = 0.032
_BLOCKS_AT_ONCE = 16
_ARRIVALS_PER_S = 12000
_TAIL_RT60S = 1.2  # sound that runs along the walls outlasts Sabine's time
_BEHIND_DB = np.array([3.0, 8.0, 18.0])  # how much weaker a voice is behind the head, at BANDS_HZ
_FILTER_LEAD_S = 0.002  # the filters of bands and bodies start before their arrival
_BODY_FILTER_S = 0.008
_ARRIVALS_AT_ONCE = 2000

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
        self,
        dry: NDArray,
        source: Motion,
        microphones: Microphones,
        array: Motion,
        rng: np.random.Generator,
        facing_deg: float | None = None,
    ) -> NDArray:
        """What the microphones hear of one source, shaped (samples, microphones)."""
        link = _Link(self, microphones, facing_deg)
        moving = source.moves or array.moves
        order = _MOVING_ORDER if moving else _STILL_ORDER
        heard = link.filter(dry, link.late(array.rotations_at(0.0), order, rng))
        if moving:
            return heard + link.follow(dry, source, array)
        return heard + link.filter(dry, link.early(source, array, np.zeros(1), order)[0])

    def diffuse(self, dry: NDArray, microphones: Microphones, rng: np.random.Generator) -> NDArray:
        """A signal heard from all directions alike, at no particular level."""
        link = _Link(self, microphones, None)
        times = rng.uniform(0.05, 0.3, 2000)
        points = unit(rng.normal(size=(len(times), 3))) * self.speed_of_sound * times[:, None]
        strengths = times * rng.choice([-1, 1], 2000)
        return link.filter(dry, link.responses(points[None], strengths[None, None])[0])


class _Link:
    """From one source to one array."""

    def __init__(self, acoustics: Acoustics, microphones: Microphones, facing_deg: float | None) -> None:
        self._size, self._rate = acoustics.room.size, acoustics.sample_rate
        self._speed = acoustics.speed_of_sound
        self._microphones, self._facing_deg = microphones, facing_deg
        rooms, self._furniture = acoustics.room.bands, acoustics.room.furniture
        if facing_deg is None and not self._furniture and len({room.rt60 for room in rooms}) == 1:
            rooms = rooms[:1]
        self._rt60 = max(room.rt60 for room in rooms)
        absorptions = np.array([room.absorption(self._speed) for room in rooms])
        self._reflections = np.sqrt(np.maximum(1 - absorptions, 0.0))[:, None, None]
        self._margin = round(_FILTER_LEAD_S * self._rate) if len(rooms) > 1 or microphones.body else 0
        self._lead = _LEAD + self._margin

    def early(self, source: Motion, array: Motion, times: NDArray, order: int) -> NDArray:
        cells = _cells(order if self._reflections.any() else 0)
        size, position = self._size, source.positions_at(times)[:, None]
        images = cells * size + np.where(cells % 2, size - position, position)
        offsets = images - array.positions_at(times)[:, None]
        strengths = self._reflections ** np.abs(cells).sum(1)
        leaving = -unit(offsets) * np.where(cells % 2, -1, 1)
        if furniture := self._furniture:
            bare = np.where(cells < 0, *furniture.bare_walls) ** np.abs(cells)
            strengths = np.maximum(strengths, bare.prod(1) * (np.abs(cells).sum(1) == 1))
            out, back = furniture.spots - position, furniture.spots - array.positions_at(times)[:, None]
            paths = np.linalg.norm(out, axis=-1) + np.linalg.norm(back, axis=-1)
            offsets = np.concatenate([offsets, unit(back) * paths[..., None]], axis=1)
            leaving = np.concatenate([leaving, unit(out)], axis=1)
            strengths = np.concatenate([strengths, furniture.reflections[:, None]], axis=2)
        if self._facing_deg is not None:
            ahead = source.rotations_at(times) @ from_angles(np.radians(self._facing_deg), 0.0)
            strengths = strengths * _voice_pattern((leaving * ahead[:, None]).sum(-1))
        return self.responses(offsets @ array.rotations_at(times), strengths)

    def late(self, rotation: NDArray, order: int, rng: np.random.Generator) -> NDArray:
        """The response to all images above `order`."""
        count = int(_TAIL_RT60S * self._rt60 * _ARRIVALS_PER_S)
        distances = self._speed * (np.arange(count) + rng.random(count)) / _ARRIVALS_PER_S
        points = unit(rng.normal(size=(count, 3))) * distances[:, None]
        walls = np.abs(points) @ (1 / self._size)
        # An arrival stands for all the images in its shell.
        images = 4 * np.pi * distances**2 * self._speed / (_ARRIVALS_PER_S * self._size.prod())
        strengths = np.sqrt(images) * self._reflections**walls * rng.choice([-1, 1], count)
        if self._facing_deg is not None:
            all_round = _voice_pattern(sphere_points(100)[None, :, 2])
            strengths *= np.sqrt(np.mean(all_round**2, axis=2, keepdims=True))
        late = walls > order + 0.5
        return self.responses((points[late] @ rotation)[None], strengths[..., late])[0]

    def responses(self, points: NDArray, strengths: NDArray) -> NDArray:
        """Impulse responses (moments, microphones, taps), late by the lead, to sources at `points`.

        `points` is (moments, sources, 3), in the array's frame, and `strengths` (bands, moments, sources).
        """
        bands = self._on_body(points, strengths) if self._microphones.body else self._free(points, strengths)
        if len(bands) == 1:
            return bands[0]
        size = fft.next_fast_len(bands.shape[-1] + self._margin, real=True)
        spectra = fft.rfft(bands, size) * _band_weights(size, self._rate)[:, None, None]
        return fft.irfft(spectra.sum(0), size)

    def _free(self, points: NDArray, strengths: NDArray) -> NDArray:
        microphones = self._microphones
        distances = np.linalg.norm(points[:, None] - microphones.positions[:, None], axis=-1)
        facing = microphones.patterns[:, :1] + microphones.patterns[:, 1:] @ unit(points).swapaxes(1, 2)
        gains = facing * strengths[:, :, None] / np.maximum(distances, 0.01)
        ticks = np.rint(distances * (self._rate * _FRACTIONS / self._speed)).astype(np.int64)
        whole, fraction = np.divmod(ticks, _FRACTIONS)
        return _add_up(whole + self._margin + 1, gains, _KERNELS[fraction])

    def _on_body(self, points: NDArray, strengths: NDArray) -> NDArray:
        """Each arrival is a plane wave. All bands are in the one that is returned."""
        size = len(self._body_window)
        frequencies = fft.rfftfreq(size, 1 / self._rate)
        distances = np.linalg.norm(points, axis=-1)
        whole, fraction = np.divmod(distances * (self._rate / self._speed), 1)
        gains = (strengths / np.maximum(distances, 0.01)).reshape(len(strengths), -1)
        weights = _band_weights(size, self._rate) if len(gains) > 1 else np.ones((1, len(frequencies)))
        directions, delays = unit(points).reshape(-1, 3), (fraction.ravel() + self._lead) / self._rate
        kernels = np.empty((len(delays), len(self._microphones), size), np.float32)
        for start in range(0, len(delays), _ARRIVALS_AT_ONCE):
            some = slice(start, start + _ARRIVALS_AT_ONCE)
            common = weights.T @ gains[:, some] * np.exp(-2j * np.pi * np.outer(frequencies, delays[some]))
            spectra = self._microphones.steering(frequencies, directions[some], self._speed)
            kernels[some] = fft.irfft((spectra * common[..., None]).transpose(1, 2, 0), size)
        kernels = (kernels * self._body_window).reshape(*whole.shape, *kernels.shape[1:]).swapaxes(1, 2)
        starts = np.broadcast_to(whole.astype(np.int64)[:, None], kernels.shape[:-1])
        return _add_up(starts, np.ones((1, 1, 1, 1)), kernels)

    @cached_property
    def _body_window(self) -> NDArray:
        return signal.windows.tukey(2 * round(_BODY_FILTER_S * self._rate / 2), 0.2).astype(np.float32)

    def follow(self, dry: NDArray, source: Motion, array: Motion) -> NDArray:
        """Early sound under motion: each overlapping block passes through the room of its own moment."""
        hop = round(_UPDATE_S * self._rate)
        padded = np.pad(dry.astype(np.float32), (hop, 2 * hop))
        blocks = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop)[::hop]
        window = signal.get_window("hann", 2 * hop).astype(np.float32)
        sounding = np.flatnonzero(blocks.any(axis=1))
        heard = np.zeros((len(self._microphones), hop + self._lead + len(dry)), np.float32)
        for first in range(0, len(sounding), _BLOCKS_AT_ONCE):
            chosen = sounding[first : first + _BLOCKS_AT_ONCE]
            responses = self.early(source, array, chosen * hop / self._rate, _MOVING_ORDER)
            size = fft.next_fast_len(responses.shape[-1] + 2 * hop, real=True)
            spectra = fft.rfft(responses, size) * fft.rfft(blocks[chosen] * window, size)[:, None]
            for start, piece in zip(chosen * hop, fft.irfft(spectra, size), strict=True):
                target = heard[:, start : start + size]
                target += piece[:, : target.shape[1]]
        return heard[:, hop + self._lead :].T

    def filter(self, dry: NDArray, responses: NDArray) -> NDArray:
        responses = np.pad(responses, ((0, 0), (0, max(self._lead + 1 - responses.shape[1], 0))))
        heard = signal.oaconvolve(dry[None].astype(np.float32), responses, axes=1)
        return heard[:, self._lead : self._lead + len(dry)].T


def _add_up(starts: NDArray, gains: NDArray, kernels: NDArray) -> NDArray:
    """(bands, moments, microphones, taps), from each arrival's kernel and the tap that it starts at."""
    moments, microphones, _, width = kernels.shape
    length, rows = int(starts.max(initial=1)) + width, moments * microphones
    first = starts + length * np.arange(rows).reshape(moments, -1, 1)
    taps = (first[..., None] + np.arange(width)).ravel()
    summed = [np.bincount(taps, (band[..., None] * kernels).ravel(), rows * length) for band in gains]
    return np.array(summed, np.float32).reshape(len(gains), moments, microphones, length)


def _voice_pattern(cosines: NDArray) -> NDArray:
    """Per band, a talker's amplitude at these cosines to the way that they face."""
    return 10 ** (-_BEHIND_DB[:, None, None] * (1 - cosines) / 40)


def _band_weights(size: int, rate: int) -> NDArray:
    """(bands, bins): they add up to one, and cross over evenly in octaves."""
    octaves = np.log2(np.maximum(fft.rfftfreq(size, 1 / rate), 1.0))
    return np.array([np.interp(octaves, np.log2(BANDS_HZ), row) for row in np.eye(len(BANDS_HZ))], np.float32)


@cache
def _cells(order: int) -> NDArray:
    """The mirrored rooms that are at most `order` walls away, as whole steps along x, y and z."""
    cells = np.mgrid[(slice(-order, order + 1),) * 3].reshape(3, -1).T
    return cells[np.abs(cells).sum(1) <= order]
