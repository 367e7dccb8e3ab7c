"""A stronger separation than beams give: the arrays decide together who owns each time-frequency bin.

In a room most of a talker's sound arrives as reverberation, from all sides, so no beam can reject
another talker by much. But talkers seldom share a bin, and when one starts in a bin, the direct
sound tells every array who it was. The bin stays that talker's while it rings on. A bin that
fits no track better than it fits a diffuse field goes to nobody, which weakens untracked sounds.

Only likelihoods are combined across arrays, never samples. So the arrays need not share a sample
clock or a gain, and a track may be off by many wavelengths.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from doa_tracking.estimators.stft import power
from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.playhead import Moment, Station

_ARRAYS_PER_SOURCE = 4
_CRITICAL_DISTANCE_M = 1.0
_MAX_DIRECT_RATIO = 3.0  # a larger one would trust the track's direction more than it deserves
_MAX_CHANNELS_COUNTED = 8  # in a small array, further microphones repeat what these say
_LEVEL_WEIGHT = 0.5
_MAX_LEVEL = 3.0  # as a natural logarithm; past it an array is broken, not near
_USUAL_LEVEL_S = 10.0
_MEMORY_S = 0.06
_RINGING = 0.5  # the share of a bin's recent power that is taken as reverberation, and has no say
_BAND_HZ = 400.0
_SHARPNESS = 1.2
_PAUSE_PENALTY = 2.0  # log odds against a track that is coasting
_CAUTION = 1.5  # above 1, a disputed bin is turned down: less of the others, for more distortion
_FLOOR = 0.03
_TINY = 1e-24


class Masker:
    def __init__(self, framing: Framing) -> None:
        self._hop_s = framing.hop_s
        self._band = np.ones(round(_BAND_HZ / framing.frequencies[1]) | 1)
        self._recent_power: NDArray = np.zeros(len(framing.frequencies), np.float32)
        self._say: NDArray = np.zeros_like(self._recent_power)
        self._evidence: dict[int | None, NDArray] = {}  # by id; None is nobody
        self._usual_levels: dict[str, tuple[float, int]] = {}  # a mean, and of how many moments

    def __call__(self, moment: Moment) -> NDArray:
        """Each source's share of each bin. The moment has at least one source and one station."""
        likelihoods, total = self._likelihoods(moment)
        say = np.maximum(total - _RINGING * self._recent_power, 0.02 * total)
        self._recent_power = self._remember(self._recent_power, total)
        self._say = self._remember(self._say, say)
        # Against the best source in each bin, so that a newcomer with no past starts level with it.
        weighted = say * (likelihoods - likelihoods.max(axis=0))
        self._evidence = {
            key: self._remember(self._evidence.get(key, 0 * say), new)
            for key, new in zip([*(source.id for source in moment.sources), None], weighted, strict=True)
        }
        rows = np.array([*self._evidence.values(), self._say + _TINY])
        near, band = ndimage.convolve1d(rows, [0.5, 1, 0.5]), ndimage.convolve1d(rows, self._band)
        odds = _SHARPNESS * (near[:-1] / near[-1] + band[:-1] / band[-1])
        odds[:-1] += [[np.log(k.fade + 1e-3) - _PAUSE_PENALTY * (not k.active)] for k in moment.sources]
        return np.maximum(special.softmax(odds, axis=0)[:-1] ** _CAUTION, _FLOOR)

    def _remember(self, old: NDArray, new: NDArray) -> NDArray:
        return new + (old - new) * float(np.exp(-self._hop_s / _MEMORY_S))

    def _likelihoods(self, moment: Moment) -> tuple[NDArray, NDArray]:
        """For each source and then for nobody, the log likelihood of each bin; and each bin's power."""
        distances = np.array([moment.distances(source) for source in moment.sources])
        consulted = np.unique(np.argsort(distances, axis=1)[:, :_ARRAYS_PER_SOURCE])
        stations, distances = [moment.stations[k] for k in consulted], distances[:, consulted]
        views = [_by_direction(moment, *pair) for pair in zip(stations, distances.T, strict=True)]
        powers = np.array([heard for _, heard in views])
        nobody = ((0, 1), (0, 0))  # one more row: infinitely far away, and from no direction
        likelihoods = np.pad(np.sum([view for view, _ in views], axis=0), nobody)
        likelihoods += self._by_level(stations, powers, np.pad(distances, nobody, constant_values=np.inf))
        return likelihoods.astype(np.float32), powers.sum(axis=0)

    def _by_level(self, stations: list[Station], powers: NDArray, distances: NDArray) -> NDArray:
        """A bin that is louder than usual at one array is likely from a source near it."""
        levels = np.log(powers)
        for station, row in zip(stations, levels, strict=True):
            usual, count = self._usual_levels.get(station.name, (0.0, 0))
            usual += (float(row.mean()) - usual) * max(1 / (count + 1), self._hop_s / _USUAL_LEVEL_S)
            self._usual_levels[station.name] = usual, count + 1
            row -= usual
        levels = np.clip(levels - levels.mean(axis=0), -_MAX_LEVEL, _MAX_LEVEL)
        expected = np.log1p(_direct_ratio(distances))
        expected -= expected.mean(axis=1, keepdims=True)
        return -_LEVEL_WEIGHT * ((levels - expected[..., None]) ** 2).sum(axis=1)


def _direct_ratio(distances: NDArray) -> NDArray:
    return (_CRITICAL_DISTANCE_M / np.maximum(distances, 0.3)) ** 2


def _by_direction(moment: Moment, station: Station, distances: NDArray) -> tuple[NDArray, NDArray]:
    """One array's view, by the angular Gaussian density of a plane wave in a diffuse field; and its power."""
    known = distances[np.isfinite(distances)]
    whitened = station.beamformer.whiten(moment.spectra(station, known.mean() if len(known) else 0.0))
    total = power(whitened).sum(axis=0) + _TINY
    channels = min(len(whitened), _MAX_CHANNELS_COUNTED)
    likelihoods = []
    for source, direct_ratio in zip(moment.sources, _direct_ratio(distances).tolist(), strict=True):
        beam, directivity = station.beamformer.superdirective(whitened, station.direction_of(source))
        ratio = np.minimum(directivity * direct_ratio, _MAX_DIRECT_RATIO)
        explained = power(beam) * directivity / total
        likelihoods.append(-channels * np.log1p(-explained * ratio / (1 + ratio)) - np.log1p(ratio))
    return np.array(likelihoods), total / len(whitened)
