"""How an array's channels relate to each other, summed up in bounded memory."""

from __future__ import annotations

import heapq

import numpy as np

from doa_tracking.estimators.stft import TINY, Stft
from doa_tracking.geometry import Array

MOST_ORDERED = 16
"""Above this many microphones, the search for a better order takes too long."""

_WINDOW_S, _HOPS = 0.016, 6
_BAND_HZ = (110.0, 5000.0)
_SEGMENT_HOPS = 30
_LOUDEST = 40


class Spectra:
    def __init__(self, count: int, sample_rate: int) -> None:
        self._stft = Stft(sample_rate, count, _WINDOW_S, _HOPS, _BAND_HZ)
        self.frequencies = self._stft.frequencies
        self.covariance = np.zeros((len(self.frequencies), count, count), complex)
        self._pending = np.zeros((0, count, len(self.frequencies)), np.complex64)
        self._loudest: list[tuple[float, int, Array]] = []
        self._changes = np.zeros((count, count))
        self.segments = 0
        self.quietest = self.covariance.copy()
        """The covariance of the quietest segment, but for digital silence."""
        self._least = np.inf

    def add(self, samples: Array) -> None:
        steps = self._stft.push(samples)[1]
        self._pending = np.concatenate([self._pending, steps.reshape(-1, *steps.shape[2:])])
        while len(self._pending) >= _SEGMENT_HOPS:
            self._add_segment(self._pending[:_SEGMENT_HOPS])
            self._pending = self._pending[_SEGMENT_HOPS:]

    @property
    def loudest(self) -> Array:
        """The covariances of the loudest quarter seconds, shaped (segments, bins, channels, channels)."""
        kept = sorted(self._loudest, reverse=True)[: max(4, self.segments // 2)]
        return np.array([covariance for _, _, covariance in kept]).reshape(-1, *self.covariance.shape)

    @property
    def kinship(self) -> Array:
        """How the channels' levels rise and fall together, as correlations."""
        return coherence(self._changes)

    def _add_segment(self, spectra: Array) -> None:
        by_bin = np.ascontiguousarray(spectra.transpose(2, 1, 0))
        powers = np.abs(by_bin) ** 2 + TINY
        covariance = by_bin.astype(complex) @ by_bin.conj().swapaxes(1, 2)
        self.covariance += covariance
        levels = np.log(powers.reshape(*powers.shape[:2], -1, _HOPS).mean((0, 3)))
        levels -= levels.mean(1, keepdims=True)
        self._changes += levels @ levels.T
        self.segments += 1
        if 1e3 * TINY < powers.mean() < self._least:
            self.quietest, self._least = covariance, powers.mean()
        if by_bin.shape[1] > MOST_ORDERED:
            return
        # Windows that are louder than those just before them hold the most direct sound.
        total = powers.sum(1)
        rise = total[:, 3:] / (total[:, 3:] + total[:, :-3])
        weighted = by_bin[..., 3:] * (rise / np.sqrt(total[:, 3:] + total.mean(1, keepdims=True)))[:, None]
        segment = (float(np.log(total.mean(1)).mean()), self.segments)
        keep = heapq.heappush if len(self._loudest) < _LOUDEST else heapq.heappushpop
        keep(self._loudest, (*segment, weighted @ weighted.conj().swapaxes(1, 2)))


def coherence(covariance: Array) -> Array:
    """Covariance matrices, scaled to ones on the diagonal."""
    scale = np.sqrt(np.einsum("...mm->...m", covariance).real + 1e-30)
    return covariance / scale[..., :, None] / scale[..., None, :]
