"""Half-overlapping frames, as spectra, and the way back to samples."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft


@dataclass(frozen=True)
class Framing:
    """Frames last equally long at every sample rate, so their bins line up and no resampler is needed."""

    sample_rate: int
    hop: int

    @classmethod
    def every(cls, seconds: float, sample_rate: int) -> Framing:
        return cls(sample_rate, round(seconds * sample_rate))

    @property
    def hop_s(self) -> float:
        return self.hop / self.sample_rate

    @cached_property
    def frequencies(self) -> NDArray:
        return fft.rfftfreq(2 * self.hop, 1 / self.sample_rate)


@cache
def window(size: int) -> NDArray:
    """The root of a Hann window: it is applied once to cut a frame and once to put it back."""
    return np.sin(np.pi * np.arange(size) / size).astype(np.float32)


def phasors(angles: NDArray) -> NDArray:
    """`exp(1j * angles)` in single precision, which is many times faster than NumPy's complex `exp`."""
    angles = angles.astype(np.float32, copy=False)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


class OverlapAdd:
    def __init__(self) -> None:
        self._rest: NDArray | float = 0.0

    def add(self, spectra: NDArray) -> NDArray:
        """The hop of samples that ends at the frame's centre. `spectra` is (..., bins)."""
        frame = fft.irfft(spectra.astype(np.complex64, copy=False), norm="forward")
        frame *= window(frame.shape[-1])
        hop = frame.shape[-1] // 2
        done, self._rest = frame[..., :hop] + self._rest, frame[..., hop:]
        return done
