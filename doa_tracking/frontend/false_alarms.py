"""Why a channel may look faulty and be healthy. This is only asked of cells in which one is accused."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.estimators.stft import TINY, decibels, power

_WINDOWS = 7  # whole ones per cell; overlapping by half, they give 12 independent looks
_FIRST_BIN = 3  # mains hum lies below, and a broken channel may share that
_COHERENT, _MIN_BINS = 0.7, 3  # chance reaches it in one bin in 100,000
_TONE_BINS, _TONE_SHARE, _ALIKE_DB = 6, 0.8, 15.0


def coherent(cells: NDArray) -> NDArray:
    """(cells, microphones): which share sound with another at some frequencies, whatever their levels.

    A head shades some frequencies of a microphone, and a room's standing waves others.
    """
    size = cells.shape[2] // _WINDOWS
    windows = sliding_window_view(cells, size, axis=2)[:, :, :: size // 2] * np.hanning(size).astype("f")
    spectra = fft.rfft(windows)[..., _FIRST_BIN : size // 2].transpose(1, 3, 0, 2)
    spectra /= np.sqrt(power(spectra).sum(-1, keepdims=True)) + TINY
    shared = power(spectra @ spectra.conj().swapaxes(2, 3)) - np.eye(len(cells), dtype="f")
    return (shared.max(-1) > _COHERENT).sum(1) >= _MIN_BINS


def tonal(cells: NDArray) -> NDArray:
    """(cells,): which hold little but a tone."""
    return _tone_and_floors(cells)[0]


def in_a_node(cells: NDArray) -> NDArray:
    """(cells, microphones): which are like the rest but for a tone, whose standing wave may be nil there."""
    tone, floors = _tone_and_floors(cells)
    return (tone & (np.abs(floors - np.median(floors, axis=0)) < _ALIKE_DB)).T


def _tone_and_floors(cells: NDArray) -> tuple[NDArray, NDArray]:
    spectra = np.sort(power(fft.rfft(cells * np.hanning(cells.shape[2]).astype("f"))))
    tone = spectra[..., -_TONE_BINS:].sum(-1) > _TONE_SHARE * spectra.sum(-1)
    return tone.mean(0) >= 0.5, decibels(spectra[..., spectra.shape[-1] // 2])
