"""A WAV file that is written piece by piece, with silence wherever no piece falls."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from doa_tracking.errors import UserError

_WAV_BYTES = 2**32 - 2**16
_SILENCE = 2**16
_OVERRUN_S = 10.0  # a bag's duration ends where its last block begins; much more is a jump in time


class WavWriter:
    """Samples are floats, which cannot clip. A file too large for WAV is RF64."""

    def __init__(self, path: Path, sample_rate: int, channels: int, duration: float | None) -> None:
        """The file is padded to `duration`, if that is known. Pieces may run a little over it."""
        self._length = round((duration or 0.0) * sample_rate)
        self._limit = None if duration is None else round((duration + _OVERRUN_S) * sample_rate)
        fits = self._limit is not None and 4 * channels * self._limit < _WAV_BYTES
        try:
            self._file = soundfile.SoundFile(
                str(path), "w", sample_rate, channels, "FLOAT", format="WAV" if fits else "RF64"
            )
        except RuntimeError as error:
            raise UserError(f"cannot write {path.name} ({error}). Choose another place.") from error
        self._written = 0

    def write(self, t: float, samples: NDArray) -> None:
        """Place samples from `t` on. What falls before the written part or far past the end is left out."""
        first = round(t * self._file.samplerate)
        if self._limit is not None and first + len(samples) > self._limit:
            return
        self._pad(first)
        self._append(samples[self._written - first :])

    def rest(self) -> None:
        """Give the file's handle back until more is written."""
        self._file.close()

    def close(self, *, pad: bool = True) -> None:
        try:
            self._pad(self._length if pad else 0)
        finally:
            self._file.close()

    def _pad(self, until: int) -> None:
        while self._written < until:
            self._append(np.zeros((min(until - self._written, _SILENCE), self._file.channels), np.float32))

    def _append(self, samples: NDArray) -> None:
        try:
            if self._file.closed:
                self._file = soundfile.SoundFile(self._file.name, "r+")
                self._file.seek(self._written)
            self._file.write(samples)
        except (RuntimeError, AssertionError) as error:  # soundfile asserts that all was written
            raise UserError(f"cannot write {Path(self._file.name).name}. Is the disk full?") from error
        self._written += len(samples)
