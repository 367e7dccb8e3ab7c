"""Overlapping frames, as spectra, and the way back to samples."""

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
    """The samples from one moment to the next."""
    frames: int = 1
    """How many frames each moment has."""
    overlap: int = 2
    """How many frames each sample is in."""

    @classmethod
    def every(cls, seconds: float, sample_rate: int) -> Framing:
        return cls(sample_rate, round(seconds * sample_rate))

    @property
    def hop_s(self) -> float:
        return self.hop / self.sample_rate

    @property
    def size(self) -> int:
        """The samples in a frame."""
        return self.overlap * self.hop // self.frames

    @property
    def reach_s(self) -> float:
        """How far a moment's last frame goes beyond it."""
        return (self.overlap - 1) * self.hop_s / self.frames

    @property
    def middle_s(self) -> float:
        """How long before a moment the middle of its frames lies."""
        return (self.frames + 1 - self.overlap) / 2 * self.hop_s / self.frames

    @cached_property
    def frequencies(self) -> NDArray:
        return fft.rfftfreq(self.size, 1 / self.sample_rate)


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


class BlockOverlapAdd:
    """For a framing with several frames to a moment."""

    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._rest: NDArray = np.zeros((framing.overlap - 1, framing.hop // framing.frames), np.float32)

    def add(self, spectra: NDArray) -> NDArray:
        """The hop of samples that ends at the moment. `spectra` is (bins, frames)."""
        count, overlap = self._framing.frames, self._framing.overlap
        frames = fft.irfft(spectra.T, norm="forward") * (window(self._framing.size) * (2 / overlap))
        total = np.pad(self._rest, ((0, count), (0, 0)))
        for index, part in enumerate(np.split(frames, overlap, axis=1)):
            total[index : index + count] += part
        self._rest = total[count:]
        return total[:count].ravel()
