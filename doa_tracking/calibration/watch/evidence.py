"""What is kept of an array's input, including the channels that its rig does not use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.checks import channel_likeness
from doa_tracking.calibration.spectra import MAX_ORDERED, Spectra
from doa_tracking.calibration.watch.above_band import AboveBand
from doa_tracking.frontend.cleaning import repair
from doa_tracking.rig.model import ArrayConfig


class Evidence:
    def __init__(self, array: ArrayConfig, sample_rate: int, channel_count: int) -> None:
        self.array, self.channel_count = array, channel_count
        used = array.channels
        by_distance = sorted(range(channel_count), key=lambda c: min(abs(c - channel) for channel in used))
        self.channels = sorted(by_distance[:MAX_ORDERED])
        """The inputs in `spectra`: all of them, or of a large card those nearest to the array's."""
        self.spectra = Spectra(len(self.channels), sample_rate)
        self.above_band = AboveBand(array, sample_rate)

    def add(self, samples: NDArray) -> None:
        cells = samples.T[self.channels, None].astype(np.float32, copy=False)
        repair(cells)
        self.spectra.add(cells[:, 0].T)
        self.above_band.add(samples)

    @property
    def silent(self) -> set[int]:
        return set(np.array(self.channels)[channel_likeness.silent(self.spectra)].tolist())

    def slots(self, channels: Sequence[int]) -> list[int]:
        """Where these inputs are in `spectra`."""
        return [self.channels.index(channel) for channel in channels]

    def of(self, array: ArrayConfig, microphones: Sequence[int]) -> Spectra:
        """What some microphones heard, if `array` is how they are wired."""
        slots = self.slots([array.channels[m] for m in microphones])
        delays = [array.delay_samples[m] for m in microphones] if array.delay_samples else []
        return self.spectra.select(slots, np.array(array.gains)[list(microphones)], delays)
