"""A stronger separation than beams give: the arrays decide together who owns each time-frequency bin.

In a room most of a talker's sound arrives as reverberation, from all sides, so no beam can reject
another talker by much. But talkers seldom share a bin, and when one starts in a bin, the direct
sound tells every array who it was. The bin stays that talker's while it rings on.

Only likelihoods are combined across arrays, never samples. So the arrays need not share a sample
clock or a gain, and a track may be off by many wavelengths.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage, special

from doa_tracking.geometry import Array
from doa_tracking.rendering.frames import Framing, power
from doa_tracking.rendering.playhead import Moment, Station
from doa_tracking.rendering.sources import Source

_ARRAYS_PER_SOURCE = 4
_CRITICAL_DISTANCE_M = 0.75
_MAX_DIRECT_RATIO = 3.0  # a larger one would trust the track's direction more than it deserves
_MAX_CHANNELS_COUNTED = 8  # in a small array, further microphones repeat what these say
_MEMORY_S = 0.08
_RINGING = 0.5  # the share of a bin's recent power that is taken as reverberation, and has no say
_BAND_HZ = 400.0
_SHARPNESS = 1.2
_PAUSE_PENALTY = 2.0  # log odds against a track that is coasting
_FLOOR = 0.05
_SWITCH_RATIO = 0.8
_TINY = 1e-24


class Masker:
    """Gives each source the superdirective beam of its nearest array, times its share of each bin."""

    def __init__(self, framing: Framing) -> None:
        self._keep = float(np.exp(-framing.hop_s / _MEMORY_S))
        self._band = round(_BAND_HZ / framing.frequencies[1]) | 1
        self._recent_power = self._say = np.zeros(len(framing.frequencies), np.float32)
        self._evidence: dict[int, Array] = {}
        self._nearest: dict[int, str] = {}

    def __call__(self, moment: Moment) -> list[Array | float]:
        """A spectrum for each of the moment's sources."""
        self._nearest = {source.id: self._choose(moment, source) for source in moment.sources}
        if not moment.sources or not moment.stations:
            return [0.0] * len(moment.sources)
        pairs = zip(self._shares(moment), moment.sources, strict=True)
        return [share * self._beam(moment, source) for share, source in pairs]

    def _shares(self, moment: Moment) -> Array:
        likelihoods, total = _likelihoods(moment)
        say = np.maximum(total - _RINGING * self._recent_power, 0.02 * total)
        self._recent_power = self._remember(self._recent_power, total)
        self._say = self._remember(self._say, say)
        # Against the best source in each bin, so that a newcomer with no past starts level with it.
        weighted = say * (likelihoods - likelihoods.max(axis=0))
        self._evidence = {
            source.id: self._remember(self._evidence.get(source.id, 0 * say), new)
            for source, new in zip(moment.sources, weighted, strict=True)
        }
        rows = np.array([*self._evidence.values(), self._say + _TINY])
        near = ndimage.convolve1d(rows, [0.5, 1, 0.5], axis=1)
        band = ndimage.convolve1d(rows, np.ones(self._band), axis=1)
        odds = _SHARPNESS * (near[:-1] / near[-1] + band[:-1] / band[-1])
        priors = [
            np.log(source.fade + 1e-3) - _PAUSE_PENALTY * (not source.active) for source in moment.sources
        ]
        return np.maximum(special.softmax(odds + np.array(priors, np.float32)[:, None], axis=0), _FLOOR)

    def _remember(self, old: Array, new: Array) -> Array:
        return self._keep * old + (1 - self._keep) * new

    def _choose(self, moment: Moment, source: Source) -> str:
        """The nearest array. It changes only for one that is clearly nearer, as each colours the sound."""
        names = [station.name for station in moment.stations]
        staying = np.array([name == self._nearest.get(source.id) for name in names], bool)
        costs = _distances(moment, source) * np.where(staying, _SWITCH_RATIO, 1.0)
        return names[costs.argmin()] if np.isfinite(costs).any() else ""

    def _beam(self, moment: Moment, source: Source) -> Array | float:
        for station in moment.stations:
            if station.name == self._nearest[source.id]:
                direction, distance = source.seen_from(station.pose.position)
                spectra = moment.spectra(station, 0.0 if source.array else float(distance))
                whitened = station.beamformer.whiten(spectra)
                return station.beamformer.superdirective(whitened, direction @ station.pose.rotation)[0]
        return 0.0


def _distances(moment: Moment, source: Source) -> Array:
    return np.where(moment.hears(source), source.seen_from(moment.positions)[1], np.inf)


def _likelihoods(moment: Moment) -> tuple[Array, Array]:
    """Per source and bin, the log likelihood that the bin is its own; and each bin's power."""
    distances = np.array([_distances(moment, source) for source in moment.sources])
    consulted = np.unique(np.argsort(distances, axis=1)[:, :_ARRAYS_PER_SOURCE])
    likelihoods, powers = zip(
        *(_judge(moment, moment.stations[k], distances[:, k]) for k in consulted), strict=True
    )
    return np.sum(likelihoods, axis=0), np.sum(powers, axis=0)


def _judge(moment: Moment, station: Station, distances: Array) -> tuple[Array, Array]:
    """One array's view, by the angular Gaussian density of a plane wave in a diffuse field."""
    known = distances[np.isfinite(distances)]
    whitened = station.beamformer.whiten(moment.spectra(station, known.mean() if len(known) else 0.0))
    total = power(whitened).sum(axis=0) + _TINY
    channels = min(len(whitened), _MAX_CHANNELS_COUNTED)
    likelihoods = []
    for source, distance in zip(moment.sources, distances.tolist(), strict=True):
        direction = source.seen_from(station.pose.position)[0] @ station.pose.rotation
        beam, directivity = station.beamformer.superdirective(whitened, direction)
        ratio = np.minimum(directivity * (_CRITICAL_DISTANCE_M / max(distance, 0.1)) ** 2, _MAX_DIRECT_RATIO)
        explained = power(beam) * directivity / total
        likelihoods.append(-channels * np.log1p(-explained * ratio / (1 + ratio)) - np.log1p(ratio))
    return np.array(likelihoods), total / len(whitened)
