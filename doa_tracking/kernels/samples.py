"""Kernels on audio samples."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.kernels.dispatch import kernel


@kernel
def row_statistics(cells: NDArray) -> NDArray:
    """(4, rows, cells): the least, the largest and the mean of each of (rows, cells, samples); and how many
    of its samples equal one of the first two."""
    low, high = cells.min(-1), cells.max(-1)
    extremes = ((cells == low[..., None]) | (cells == high[..., None])).sum(-1)
    return np.array([low, high, cells.sum(-1) / cells.shape[-1], extremes], np.float32)


@kernel
def minus_ramps(cells: NDArray, starts: NDArray, rises: NDArray) -> NDArray:
    """(rows, cells, samples), each less a line with one of the `starts`, and one of the `rises`."""
    ramp = np.arange(cells.shape[-1], dtype=np.float32) / cells.shape[-1]
    return cells - starts[..., None] - rises[..., None] * ramp


@kernel
def cosines(vectors: NDArray) -> tuple[NDArray, NDArray]:
    """(sets, n, n): the absolute cosines between (sets, n, length) vectors, with zero on the diagonal. Then
    (sets, n): their squared lengths."""
    products = vectors @ vectors.swapaxes(1, 2)
    squares = products.diagonal(0, 1, 2)
    lengths = np.sqrt(squares) + 1e-30
    return np.abs(products) / lengths[:, None] / lengths[..., None] * (1 - np.eye(vectors.shape[1])), squares


@kernel
def short_spectra(samples: NDArray, starts: NDArray, window: NDArray, low: int, high: int) -> NDArray:
    """(windows, channels, high - low): Fourier transforms of (channels, samples) under a window at each of
    `starts`, from the bin `low` on."""
    samples, size = np.ascontiguousarray(samples, np.float32), len(window)
    (row, column), count = samples.strides, samples.shape[1] - size + 1
    # As sliding_window_view, whose checks cost more than a step's transforms.
    frames = np.ndarray((count, len(samples), size), np.float32, samples, 0, (column, row, column))[starts]
    frames *= window
    return np.ascontiguousarray(fft.rfft(frames, overwrite_x=True)[..., low:high])
