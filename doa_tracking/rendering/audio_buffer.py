"""One array's recent audio, from which frames are cut at any time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from doa_tracking.errors import UserError
from doa_tracking.frontend.cleaning import repair
from doa_tracking.frontend.sequencer import Block, Sequencer
from doa_tracking.frontend.stats import FrontEndStats
from doa_tracking.rendering.framing import Framing, phasors, window
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.model import ArrayConfig

_DC_CORNER_HZ = 2.0
_MAX_HELD_S = 10.0


class AudioBuffer:
    def __init__(self, array: ArrayConfig, sample_rate: int, framing: Framing) -> None:
        if array.microphones is None:
            raise UserError(f"array '{array.name}' gets audio, so it needs `preset` or `microphones`.")
        count = len(array.microphones)
        self.array, self.sample_rate = array, sample_rate
        self.stats = FrontEndStats()
        self.start = -np.inf
        """The time of the oldest sample held."""
        self._framing = framing
        self._channels = list(array.channels or range(count))
        self._gains = np.array(array.gains or [1.0] * count, np.float32)[:, None]
        self._sequencer = Sequencer(sample_rate, self.stats)
        self._samples: NDArray = np.zeros((count, 0), np.float32)
        self._dc_state: NDArray | None = None

    @property
    def end(self) -> float:
        return self.start + self._samples.shape[1] / self.sample_rate

    def push(self, t: float, samples: NDArray) -> None:
        """Take a block shaped (samples, all input channels), as stamped by its driver."""
        check_input(self.array, self.sample_rate, samples.shape[1])
        if len(samples):
            chosen = samples[:, self._channels].astype(np.float32, copy=False)
            self._append(self._sequencer.add(t + self.array.time_offset, chosen))

    def flush(self) -> None:
        self._append(self._sequencer.flush())

    def forget(self, before: float) -> None:
        count = int(min(max((before - self.start) * self.sample_rate, 0), self._samples.shape[1]))
        self._samples = self._samples[:, count:]
        self.start += count / self.sample_rate

    def spectra(self, t: float) -> NDArray:
        """(microphones, bins) of the frame centred on `t`. What is not held counts as silence."""
        framing = self._framing
        size = round(2 * framing.hop_s * self.sample_rate)
        exact = (t - framing.hop_s - self.start) * self.sample_rate
        first = round(exact)
        frame = np.zeros((len(self._samples), size), np.float32)
        held = self._samples[:, max(first, 0) : max(first + size, 0)]
        frame[:, max(-first, 0) : max(-first, 0) + held.shape[1]] = held
        own = fft.rfft(frame * window(size), norm="forward")
        bins = min(own.shape[1], len(framing.frequencies))
        spectra = np.zeros((len(own), len(framing.frequencies)), np.complex64)
        spectra[:, :bins] = own[:, :bins] * phasors(np.arange(bins) * (2 * np.pi * (exact - first) / size))
        return spectra

    def _append(self, blocks: list[Block]) -> None:
        for block in blocks:
            missing = block.t - self.end
            if block.after_gap and 0 <= missing < _MAX_HELD_S / 2:
                self._samples = np.pad(self._samples, ((0, 0), (0, round(missing * self.sample_rate))))
            elif block.after_jump:
                self._samples, self._dc_state = self._samples[:, :0], None
            self.start = block.t - self._samples.shape[1] / self.sample_rate
            self.forget(block.t - _MAX_HELD_S)
            self._samples = np.concatenate([self._samples, self._clean(block.samples)], axis=1)

    def _clean(self, samples: NDArray) -> NDArray:
        """Mend what is not finite and remove the offset, which would thump whenever a gain changes."""
        rows = samples.T.copy()
        self.stats.not_finite += int(repair(rows[:, None]).sum())
        if self._dc_state is None:
            self._dc_state = -rows.mean(axis=1, keepdims=True)
        pole = 1 - 2 * np.pi * _DC_CORNER_HZ / self.sample_rate
        rows, self._dc_state = signal.lfilter([1, -1], [1, -pole], rows, zi=self._dc_state)
        return rows.astype(np.float32) * self._gains
