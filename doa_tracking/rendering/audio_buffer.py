"""One array's recent audio, from which frames are cut at any time."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from doa_tracking.errors import UserError
from doa_tracking.frontend.cleaned import Cleaner
from doa_tracking.frontend.cleaning import repair
from doa_tracking.frontend.delays import aligner_for
from doa_tracking.frontend.sequencer import Block, Sequencer
from doa_tracking.frontend.stats import FrontEndStats
from doa_tracking.rendering.framing import Framing, phasors, window
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import STEP_S

_DC_CORNER_HZ = 2.0
_MAX_HELD_S = 10.0


class AudioBuffer:
    """The audio as it came, with the rig's gains."""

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
        self._align = aligner_for(array.delay_samples)
        self._sequencer = Sequencer(sample_rate, self.stats)
        self._samples: NDArray = np.zeros((count, 0), np.float32)
        self._dc_state: NDArray | None = None

    @property
    def end(self) -> float:
        return self.start + self._samples.shape[1] / self.sample_rate

    def push(self, t: float, samples: NDArray, playback: NDArray | None = None) -> None:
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
        """(microphones, bins) of a moment's only frame, which is centred on `t`."""
        return self.frames(t)[0]

    def frames(self, t: float) -> NDArray:
        """(frames, microphones, bins) of the moment at `t`. What is not held counts as silence."""
        framing = self._framing
        size = round(framing.size / framing.sample_rate * self.sample_rate)
        starts = t - self.start + framing.hop_s * (np.arange(framing.frames) / framing.frames - 1)
        exact = starts * self.sample_rate
        firsts = np.rint(exact)
        frames = np.zeros((framing.frames, len(self._samples), size), np.float32)
        for frame, first in zip(frames, map(int, firsts), strict=True):
            held = self._samples[:, max(first, 0) : max(first + size, 0)]
            frame[:, max(-first, 0) : max(-first, 0) + held.shape[1]] = held
        bins = len(framing.frequencies)
        own = fft.rfft(frames * window(size), norm="forward")[..., :bins]
        own *= phasors(np.outer(exact - firsts, np.arange(own.shape[2]) * (2 * np.pi / size)))[:, None]
        return own if own.shape[2] == bins else np.pad(own, ((0, 0), (0, 0), (0, bins - own.shape[2])))

    def working(self, first: float, last: float) -> tuple[int, ...]:
        """The microphones that can be used throughout these times."""
        return tuple(range(len(self._samples)))

    def _append(self, blocks: list[Block]) -> None:
        for block in blocks:
            self._make_room(block.t, block.after_gap, block.after_jump)
            self._samples = np.concatenate([self._samples, self._clean(block.samples)], axis=1)

    def _make_room(self, t: float, after_gap: bool, after_jump: bool) -> None:
        """Let what is held end at `t`."""
        missing = t - self.end
        if after_gap and 0 <= missing < _MAX_HELD_S / 2:
            self._samples = np.pad(self._samples, ((0, 0), (0, round(missing * self.sample_rate))))
        elif after_jump:
            self._samples, self._dc_state = self._samples[:, :0], None
        self.start = t - self._samples.shape[1] / self.sample_rate
        self.forget(t - _MAX_HELD_S)

    def _clean(self, samples: NDArray) -> NDArray:
        """Mend what is not finite and remove the offset, which would thump whenever a gain changes."""
        rows = samples.T.copy()
        self.stats.not_finite += int(repair(rows[:, None]).sum())
        rows = self._align(rows) if self._align else rows
        if self._dc_state is None:
            self._dc_state = -rows.mean(axis=1, keepdims=True)
        pole = 1 - 2 * np.pi * _DC_CORNER_HZ / self.sample_rate
        rows, self._dc_state = signal.lfilter([1, -1], [1, -pole], rows, zi=self._dc_state)
        return rows.astype(np.float32) * self._gains


class CleanBuffer(AudioBuffer):
    """The audio that tracking gets: mended, with matched gains, and without what the robot plays."""

    def __init__(self, array: ArrayConfig, sample_rate: int, framing: Framing) -> None:
        super().__init__(array, sample_rate, framing)
        self._cleaner = Cleaner(array, sample_rate, self._take)
        self.stats = self._cleaner.stats
        self._faults: deque[tuple[float, NDArray]] = deque(maxlen=round(_MAX_HELD_S / STEP_S))

    def push(self, t: float, samples: NDArray, playback: NDArray | None = None) -> None:
        self._cleaner.process(t, samples, playback)

    def flush(self) -> None:
        self._cleaner.flush()

    def working(self, first: float, last: float) -> tuple[int, ...]:
        usable = np.ones(len(self._samples), bool)
        for t, row in self._faults:
            if first - STEP_S < t < last:
                usable &= row
        return tuple(np.flatnonzero(usable).tolist())

    def _take(self, t: float, cells: NDArray, usable: NDArray) -> None:
        broken = not abs(t - self.end) < STEP_S / 2  # less is the stamps' drift
        self._make_room(t, broken, broken)
        self._samples = np.concatenate([self._samples, cells.reshape(len(cells), -1)], axis=1)
        self._faults.extend((t + k * STEP_S, row) for k, row in enumerate(usable) if not row.all())
