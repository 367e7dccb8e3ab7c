"""The arrays decide together whose each bin is, and each source's beams become one spectrum."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.guided.matrices import TINY
from doa_tracking.rendering.guided.mixture import Aim, Mixture
from doa_tracking.rendering.guided.view import Frames, View
from doa_tracking.rendering.playhead import Station
from doa_tracking.rendering.tracked_sources import TrackedSource

_TRUST = 0.45  # in the likelihoods: the channels are not as independent as the model takes them to be
_ROUNDS = 2
_SPEECH_HZ = (125.0, 6000.0)
_BAND_HZ = 480.0
_MIN_WEIGHT = 0.01
_SAME_SOUND_M = 10.0  # arrays much further apart hear other sounds in one frame
_SWITCH_RATIO = 0.8
_RESIDUAL = 0.75  # how far the post-filter believes that a beam has removed the other classes
_SHARPNESS = 1.2
_FLOOR, _NOISE_FLOOR = 0.04, 0.12
_MIN_PRESENCE = 0.12  # of some frame's bins: a talker has over 0.19, and a silent one under 0.07


class Ear(NamedTuple):
    """An array at one moment."""

    station: Station
    view: View
    frames: Frames


class Separation:
    """Its classes are the sources, the arrays' `ignore` cones, and the room."""

    def __init__(self, framing: Framing) -> None:
        self._hop_s = framing.hop_s
        self._speech = slice(*np.searchsorted(framing.frequencies, _SPEECH_HZ))
        self._band = round(_BAND_HZ / framing.frequencies[1]) | 1
        self.mixtures: dict[View, Mixture] = {}
        self._leaders: dict[int, str] = {}

    def __call__(
        self, ears: Sequence[Ear], priors: Mapping[TrackedSource, float], wanted: Sequence[TrackedSource]
    ) -> list[NDArray]:
        """The (bins, frames) of the `wanted` sources. `priors` has every source's odds against the room."""
        cones = [mask for ear in ears for mask in ear.station.stream.array.masks]
        keys: list[Hashable] = [*(source.id for source in priors), *cones, "room"]
        mixtures = [self.mixtures.get(ear.view) or Mixture(ear.view) for ear in ears]
        self.mixtures.update({mixture.view: mixture for mixture in mixtures})
        for ear, mixture in zip(ears, mixtures, strict=True):
            aims: dict[Hashable, Aim | None] = dict.fromkeys(keys)
            aims.update({source.id: _aim(ear.station, source) for source in priors})
            aims.update({mask: Aim(mask.direction) for mask in ear.station.stream.array.masks})
            mixture.expect(aims, self._hop_s)
        likelihoods = np.array([m.likelihoods(ear.frames) for ear, m in zip(ears, mixtures, strict=True)])
        places = np.array([ear.station.pose.position for ear in ears])
        related = np.exp(-np.square((places[:, None] - places) / _SAME_SOUND_M).sum(axis=2), dtype=np.float32)
        odds = np.array([*priors.values(), *[1.0] * (len(cones) + 1)], np.float32)[:, None]
        masks = [self._masks(each, odds) for each in np.tensordot(_TRUST * related, likelihoods, 1)]
        for ear, mixture, own in zip(ears, mixtures, masks, strict=True):
            mixture.learn(ear.frames, own)
        if not wanted:
            return []
        chosen = [keys.index(source.id) for source in wanted]
        beams = [m.beams(ear.frames, chosen) for ear, m in zip(ears, mixtures, strict=True)]
        before, self._leaders, spectra = self._leaders, {}, []
        for index, source in enumerate(wanted):
            distances = np.array([distance_from(ear.station, source) for ear in ears])
            # Each array colours the sound, so only a clearly nearer one takes over.
            bonus = [_SWITCH_RATIO if ear.station.name == before.get(source.id) else 1.0 for ear in ears]
            leader = int(np.argmin(distances * bonus))
            self._leaders[source.id] = ears[leader].station.name
            left = masks[leader] * beams[leader][1][:, index, :, None] ** _RESIDUAL
            share, rivals = (
                left[:, k].sum(axis=1) / (left.sum(axis=1) + TINY)
                for k in ([chosen[index]], slice(len(priors)))
            )
            joined = _joined([beam[:, index] for beam, _ in beams], leader, related[leader] / distances**2)
            gains = np.maximum(share**_SHARPNESS, _FLOOR + _NOISE_FLOOR * (1 - rivals))
            if not source.active:
                gains *= self._presence(masks[leader][:, : len(priors)], chosen[index])
            spectra.append(joined * gains)
        return spectra

    def _presence(self, masks: NDArray, own: int) -> float:
        """From 0 to 1. In a pause, a recogniser hears the other sources' words that the floor lets through.

        So it is 1 while they are silent too, since the pause may then be a faint word.
        """
        shares = masks[self._speech].mean(axis=0).max(axis=1)
        return min(float(shares[own] / (min(shares.max(), _MIN_PRESENCE) + TINY)), 1.0) ** 3

    def _masks(self, likelihoods: NDArray, odds: NDArray) -> NDArray:
        """Each class's probability in each bin. A class that has much of a frame likely has more of it."""
        evidence = np.exp(likelihoods - likelihoods.max(axis=1, keepdims=True)) * odds
        masks = evidence / (evidence.sum(axis=1, keepdims=True) + TINY)
        for _ in range(_ROUNDS):
            weights = ndimage.uniform_filter1d(masks, self._band, axis=0) + masks[self._speech].mean(axis=0)
            masks = evidence * (weights + 2 * _MIN_WEIGHT)
            masks /= masks.sum(axis=1, keepdims=True) + TINY
        return masks


def distance_from(station: Station, source: TrackedSource) -> float:
    """A bearing counts as 1 m from its own array, and as infinitely far from the others."""
    if source.array:
        return 1.0 if source.array == station.name else math.inf
    return max(math.dist(source.point, station.pose.position), 0.01)


def _aim(station: Station, source: TrackedSource) -> Aim | None:
    if source.array not in ("", station.name):
        return None
    return Aim(station.direction_of(source), math.inf if source.array else distance_from(station, source))


def _joined(beams: Sequence[NDArray], leader: int, weights: NDArray) -> NDArray:
    """The leader's phase, with a weighted mean of the logarithms of all magnitudes."""
    if len(beams) == 1:
        return beams[0]
    magnitudes = np.abs(beams)
    shares = weights.astype(np.float32)[:, None, None] * (magnitudes > 0)
    levels = np.log(magnitudes + TINY)
    mean = (shares * levels).sum(axis=0) / (shares.sum(axis=0) + TINY)
    return beams[leader] * np.exp(mean - levels[leader])
