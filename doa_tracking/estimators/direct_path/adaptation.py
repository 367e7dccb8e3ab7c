"""What the estimator knows of its array and its noise, and when it learns anew.

Learning happens between steps that the sound alone decides, so no result depends on the size of the blocks.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path import measures
from doa_tracking.estimators.direct_path.gains import GainLearner
from doa_tracking.estimators.direct_path.ignored import IgnoredSound
from doa_tracking.estimators.direct_path.lasting import Lasting
from doa_tracking.estimators.direct_path.noise import Noise, NoiseHistory
from doa_tracking.estimators.direct_path.onsets import Sound
from doa_tracking.estimators.direct_path.search import packed_outer, search_for
from doa_tracking.estimators.direct_path.size import SizeLearner
from doa_tracking.estimators.stft import TINY
from doa_tracking.plugins import ArraySetup

# Steps between two updates. They grow with the age, as far as the noise has stayed the same.
_MIN_INTERVAL, _EAGER_INTERVAL, _INTERVAL, _MAX_INTERVAL = 2, 5, 20, 40
_CALM = 0.25  # the mean change of the log of the noise's power


class Stretch(NamedTuple):
    """Steps that one model holds for."""

    first: int
    sound: Sound
    noise: Noise
    rescaled: NDArray | None
    """Per bin, how much more the same sound measures than in the stretch before."""
    shapes: NDArray
    """(bins, steps, channels²): the covariances, packed and of unit trace."""
    power: NDArray
    """(steps, bins): their traces."""
    diffuseness: NDArray
    steady: NDArray
    """(steps, bins): where the sound is steady, and not the robot's own."""


class Adaptation:
    def __init__(
        self, setup: ArraySetup, frequencies: NDArray, hops: int, window_s: float, learn: bool
    ) -> None:
        """Without `learn`, the array's size and gains stay as stated."""
        microphones, speed_of_sound, masks = setup.microphones, setup.speed_of_sound, setup.masks
        self._microphones, self._frequencies, self._speed = microphones, frequencies, speed_of_sound
        self._hops, self._learns = hops, learn
        self.search = search_for(microphones, frequencies, speed_of_sound)
        self.size = SizeLearner(setup, frequencies, hops)
        self.gains = GainLearner(microphones, len(frequencies))
        self._meter = measures.FieldMeter(hops, window_s)
        self._ignored = IgnoredSound(masks, microphones, len(frequencies)) if masks else None
        self._history = NoiseHistory(self._meter.snapshots)
        self._lasting = Lasting(len(frequencies), len(microphones))
        self._whitener = self.search.whitener
        self._unlearnt: list[tuple[NDArray, NDArray]] = []  # power over the noise, and diffuseness
        self._noise: Noise | None = None
        self._rescaled: NDArray | None = None
        self._age = self._due = 0
        self._sounding = False

    def stretches(self, spectra: NDArray, power: NDArray, echo: NDArray | None) -> Iterator[Stretch]:
        """Cut (windows, channels, bins) spectra of this (steps, bins) power. Digital silence is left out."""
        sizes = self.size.changes(spectra, power, echo) if self._learns else {}
        sounding = [self._sounding, *map(bool, map(np.count_nonzero, power))]
        self._sounding = sounding[-1]
        turns = [step for step in range(len(power)) if sounding[step] != sounding[step + 1]]
        cuts = sorted([*sizes, *turns, len(power)])
        first = 0
        while first < len(power):
            self.learn_if_due()
            stop = cuts[bisect(cuts, first)]
            if sounding[first + 1]:
                if not sounding[first]:  # silence tells nothing about the room
                    self._history, self._unlearnt = NoiseHistory(self._meter.snapshots), []
                    self._age, self._due, self._rescaled = 0, 0, None
                if first in sizes:
                    self._resize(sizes[first])
                rescaled, self._rescaled = self._rescaled, None
                stop = min(stop, first + max(self._due - self._age, 1))
                windows = spectra[first * self._hops : stop * self._hops]
                yield self._stretch(first, windows, None if echo is None else echo[first:stop], rescaled)
            first = stop

    def learn_if_due(self) -> None:
        """This is done before the next step at the latest. Calling it sooner changes no result."""
        if self._age < self._due or not self._history:
            return
        last = self._history.covariances[:, -1:]
        self._learn_gains()
        longest = _MAX_INTERVAL if self._renew_noise(last) < _CALM else _INTERVAL
        if self._ignored and self._ignored.unsettled:
            longest = _EAGER_INTERVAL
        self._due = self._age + min(2 * self._age, longest)

    def _resize(self, size: float) -> None:
        self.search = search_for(self._microphones.scaled(size), self._frequencies, self._speed)
        self._rewhiten()
        if self._history:
            self._renew_noise(self._history.covariances[:, -1:])

    def _renew_noise(self, last: NDArray) -> float:
        """Note by how much the unit of power has shrunk, as the `last` step's covariances show it; and return
        the mean change of the log of the noise's power."""
        assert self._noise is not None
        old, self._noise = self._noise, self._noise_now()
        before = np.maximum((last @ old.inverse)[:, 0, 0], 1e-3)
        after = np.maximum((self._history.covariances[:, -1:] @ self._noise.inverse)[:, 0, 0], 1e-3)
        self._rescaled = after / before if self._rescaled is None else self._rescaled * after / before
        return float(np.abs(np.log(self._noise.level / old.level)).mean())

    def _noise_now(self) -> Noise:
        return Noise.of(self._history, self.search, self._ignored.wave if self._ignored else None)

    def _learn_gains(self) -> None:
        snr, diffuseness = map(np.concatenate, zip(*self._unlearnt, strict=True))
        self._unlearnt = []
        learns = self._learns and self.gains.enabled
        if learns and self.gains.update(lambda: self._channel_levels(len(snr)), snr.T, diffuseness):
            self._rewhiten()

    def _channel_levels(self, steps: int) -> NDArray:
        channels = packed_outer(self.search.colourer.conj() / self.gains.gains[:, None].astype("f"))
        return np.maximum(self._history.covariances[:, -steps:] @ channels.swapaxes(1, 2), TINY)

    def _rewhiten(self) -> None:
        old, self._whitener = self._whitener, (self.search.whitener * self.gains.gains).astype(np.complex64)
        change = self._whitener @ np.linalg.inv(old)
        if self._history:
            self._history.transform(change)
        if self._ignored:
            self._ignored.transform(change)

    def _stretch(
        self, first: int, spectra: NDArray, echo: NDArray | None, rescaled: NDArray | None
    ) -> Stretch:
        if fresh := not self._history:
            self._history.add(self._meter.covariances(spectra, self._whitener))
            self._noise, self._due = self._noise_now(), _MIN_INTERVAL
        assert self._noise is not None
        noise = self._noise
        field = self._meter.measure(spectra, self._whitener, noise, self.search)
        if not fresh:
            self._history.add(field.covariances)
        snr = field.step_snr
        self._age += len(snr)
        self._unlearnt.append((snr, field.diffuseness))

        floor, steady = self._lasting.floor(field.snr, snr, field.shapes, rescaled)
        masking = floor
        leakage = np.zeros(snr.shape, np.float32) if echo is None else echo * snr
        if self._ignored:
            leakage += self._ignored.leakage(self.search, field.shapes, field.traces, noise.level, snr)
        if self._ignored or echo is not None:
            masking, steady = floor + leakage / 4, steady & (leakage < snr)
        sound = Sound(
            field.spectra, field.snr, snr, floor, leakage, measures.excess(snr, masking), field.diffuseness
        )
        return Stretch(first, sound, noise, rescaled, field.shapes, field.traces, field.diffuseness, steady)
