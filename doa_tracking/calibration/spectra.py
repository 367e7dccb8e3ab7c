"""How an array's channels relate to each other, summed up in bounded memory."""

from __future__ import annotations

import copy
import heapq
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.tails import Tails
from doa_tracking.estimators.stft import TINY, Stft
from doa_tracking.rig.microphones import Microphones

MAX_ORDERED = 16
"""Above this many microphones, the search for a better order takes too long."""

_WINDOW_S, _HOPS = 0.016, 6
_BAND_HZ = (110.0, 5000.0)
_SEGMENT_HOPS, _RISE_HOPS = 30, 3
_LOUDEST = 40


class Spectra:
    def __init__(self, count: int, sample_rate: int) -> None:
        self._stft = Stft(sample_rate, count, _WINDOW_S, _HOPS, _BAND_HZ)
        self.frequencies, self.sample_rate = self._stft.frequencies, sample_rate
        self.tails = Tails(len(self.frequencies), count)
        self.covariance = np.zeros((len(self.frequencies), count, count), complex)
        self._pending = np.zeros((0, count, len(self.frequencies)), np.complex64)
        self._loudest: list[tuple[float, int, NDArray]] = []
        self._changes = np.zeros((count, count))
        self.segments = 0
        self.quietest = self.covariance.copy()
        """The covariance of the quietest segment, but for digital silence."""
        self.floor = self.covariance.copy()
        """The same for each bin by itself, which shows the noise even under unbroken speech."""
        self._least, self._least_by_bin = np.inf, np.full(len(self.frequencies), np.inf)

    def add(self, samples: NDArray) -> None:
        steps = self._stft.push(samples)[1]
        windows = steps.reshape(-1, *steps.shape[2:])
        self._pending = np.concatenate([self._pending, windows]) if len(self._pending) else windows
        while len(self._pending) >= _SEGMENT_HOPS:
            self._add_segment(self._pending[:_SEGMENT_HOPS])
            self._pending = self._pending[_SEGMENT_HOPS:]

    def select(
        self, channels: Sequence[int], gains: NDArray | None = None, delay_samples: Sequence[float] = ()
    ) -> Spectra:
        """What some of the channels have given so far, times `gains`, and with their `delay_samples` undone.

        No more can be added to it.
        """
        rows, columns = np.ix_(channels, channels)
        scale = 1.0 if gains is None else np.outer(gains, gains)
        if any(delay_samples):
            apart = np.subtract.outer(delay_samples, delay_samples) / self.sample_rate
            scale = scale * np.exp(2j * np.pi * self.frequencies[:, None, None] * apart)
        part = copy.copy(self)
        part.tails = copy.copy(self.tails)
        part.covariance, part.quietest, part.floor, part.tails.covariance = (
            c[:, rows, columns] * scale
            for c in (self.covariance, self.quietest, self.floor, self.tails.covariance)
        )
        kept = self._kept()
        chosen = self.loudest[:, :, rows, columns] * scale
        part._loudest = [(level, k, c) for (level, k, _), c in zip(kept, chosen, strict=True)]
        part._changes = self._changes[rows, columns]
        return part

    @property
    def windows(self) -> int:
        """How many `covariance` is the sum of."""
        return self.segments * _SEGMENT_HOPS

    @property
    def levels(self) -> tuple[NDArray, NDArray]:
        """Per bin, the mean power of a segment, and that of the quietest."""
        total, floor = (np.einsum("fmm->f", each).real for each in (self.covariance, self.quietest))
        return total / max(self.segments, 1) + TINY, floor

    @property
    def loudest(self) -> NDArray:
        """The covariances of the loudest quarter seconds, shaped (segments, bins, channels, channels)."""
        return np.array([covariance for _, _, covariance in self._kept()]).reshape(-1, *self.covariance.shape)

    @property
    def reverberation(self) -> NDArray:
        """The covariance of the `tails`, less the steady noise within them."""
        return self.tails.covariance - self.floor * (self.tails.weights / _SEGMENT_HOPS)[:, None, None]

    @property
    def kinship(self) -> NDArray:
        """How the channels' levels rise and fall together, as correlations."""
        return coherence(self._changes)

    def _kept(self) -> list[tuple[float, int, NDArray]]:
        return sorted(self._loudest, reverse=True)[: max(4, self.segments // 2)]

    def _add_segment(self, spectra: NDArray) -> None:
        covariance, onsets, powers, levels = _segment(spectra)
        self.covariance += covariance
        levels -= levels.sum(1, keepdims=True) / levels.shape[1]
        self._changes += levels @ levels.T
        self.segments += 1
        if 1e3 * TINY < (power := powers.sum() / len(powers)) < self._least:
            self.quietest, self._least = covariance, power
        quieter = (powers > 1e3 * TINY) & (powers < self._least_by_bin)
        self.floor[quieter], self._least_by_bin[quieter] = covariance[quieter], powers[quieter]
        if onsets is not None:
            self.tails.add(spectra.transpose(2, 1, 0), self._least_by_bin)
            keep = heapq.heappush if len(self._loudest) < _LOUDEST else heapq.heappushpop
            keep(self._loudest, (float(np.log(powers).sum()), self.segments, onsets))


def _segment(spectra: NDArray) -> tuple[NDArray, NDArray | None, NDArray, NDArray]:
    """Of (windows, channels, bins) spectra: each bin's covariance, that of its onsets, and its mean power;
    and the (channels, steps) logarithms of the power."""
    by_bin = np.ascontiguousarray(spectra.transpose(2, 1, 0))
    powers = np.abs(by_bin) ** 2 + TINY
    covariance = by_bin.astype(complex) @ by_bin.conj().swapaxes(1, 2)
    levels = np.log(powers.mean(0).reshape(by_bin.shape[1], -1, _HOPS).mean(2))
    total, onsets = powers.sum(1), None
    if by_bin.shape[1] <= MAX_ORDERED:
        # Windows that are louder than those just before them hold the most direct sound.
        now, before = total[:, _RISE_HOPS:], total[:, :-_RISE_HOPS]
        weights = now / (now + before) / np.sqrt(now + total.mean(1, keepdims=True))
        weighted = by_bin[..., _RISE_HOPS:] * weights[:, None]
        onsets = weighted @ weighted.conj().swapaxes(1, 2)
    return covariance, onsets, total.mean(1) / by_bin.shape[1], levels


def coherence(covariance: NDArray) -> NDArray:
    """Covariance matrices, scaled to ones on the diagonal."""
    scale = np.sqrt(np.einsum("...mm->...m", covariance).real.clip(0) + 1e-30)
    return covariance / scale[..., :, None] / scale[..., None, :]


@cache
def pairs_of(count: int) -> tuple[NDArray, ...]:
    return np.triu_indices(count, 1)


def pair_phases(
    microphones: Microphones, frequencies: NDArray, directions: NDArray, speed: float
) -> tuple[NDArray, NDArray]:
    """The real and imaginary (bins, directions, pairs) coherences of plane waves at free omnis."""
    first, second = pairs_of(len(microphones))
    leads = (directions @ (microphones.positions[first] - microphones.positions[second]).T).astype(np.float32)
    phases = (2 * np.pi / speed * frequencies).astype(np.float32)[:, None, None] * leads
    return np.cos(phases), np.sin(phases)
