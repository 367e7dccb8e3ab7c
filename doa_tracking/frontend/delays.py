"""Undoing an array's `delay_samples`: the channels that come early wait for the latest."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_HALF_TAPS = 12  # of the filter for a fraction of a sample, which delays all channels by as many
_KAISER = 5.0


class Aligner:
    def __init__(self, delay_samples: Sequence[float]) -> None:
        waits = max(delay_samples) - np.array(delay_samples)
        half = _HALF_TAPS if (waits % 1).any() else 0
        offsets = np.arange(int(np.ceil(waits.max())) + 2 * half + 1) - (waits[:, None] + half)
        taper = np.i0(_KAISER * np.sqrt(np.maximum(1 - (offsets / (half + 1)) ** 2, 0))) / np.i0(_KAISER)
        taps = np.sinc(offsets) * taper * (np.abs(offsets) < half + 1)
        self._taps = taps[:, ::-1, None].astype(np.float32)
        self._past: NDArray | None = None

    def __call__(self, rows: NDArray) -> NDArray:
        """The next (microphones, samples) of the stream."""
        length = self._taps.shape[1]
        past = np.repeat(rows[:, :1], length - 1, axis=1) if self._past is None else self._past
        joined = np.hstack([past, rows])
        self._past = joined[:, rows.shape[1] :]
        return (sliding_window_view(joined, length, axis=1) @ self._taps)[..., 0]


def aligner_for(delay_samples: Sequence[float]) -> Aligner | None:
    """None where there is nothing to undo."""
    return Aligner(delay_samples) if len(set(delay_samples)) > 1 else None
