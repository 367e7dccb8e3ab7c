"""Kernels on complex spectra, shaped (windows, channels, bins), and on their powers.

A Hermitian matrix is *packed* as its real part plus its imaginary part, row after row.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.kernels.dispatch import kernel


@kernel
def summed_power(spectra: NDArray, hops: int, floor: float) -> tuple[NDArray, NDArray]:
    """(windows, bins): the power in all channels, plus `floor`. Then its mean in each step of `hops`."""
    power = (spectra.real**2 + spectra.imag**2).sum(1) + np.float32(floor)
    return power, power.reshape(-1, hops, power.shape[1]).sum(1) / hops


@kernel
def covariances(spectra: NDArray, hops: int, stride: int) -> NDArray:
    """(bins, steps, channels²), packed: over each `stride`th of a step's `hops` windows."""
    windows = spectra.reshape(-1, hops, *spectra.shape[1:])[:, stride - 1 :: stride]
    windows = np.ascontiguousarray(windows.transpose(3, 0, 2, 1))
    products = windows @ windows.conj().swapaxes(2, 3)
    return (products.real + products.imag).reshape(*windows.shape[:2], -1) / windows.shape[3]


@kernel
def trace_shapes(packed: NDArray, floor: float, usual: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Packed (bins, steps, channels²) matrices, scaled to unit trace; and their (steps, bins) traces plus
    `floor`. Then, per step, how far the scaled ones' squared norms have gone from the `usual` ones towards
    one, with the traces as weights."""
    traces = packed[..., :: round(packed.shape[2] ** 0.5) + 1].sum(2) + np.float32(floor)
    shapes, traces = packed / traces[..., None], np.ascontiguousarray(traces.T)
    excess = np.einsum("sf,sf->s", traces, np.einsum("fsk,fsk->sf", shapes, shapes) - usual)
    return shapes, traces, excess / traces.dot(1 - usual)


@kernel
def peak_hold(start: NDArray, levels: NDArray, decay: float) -> NDArray:
    """(1 + rows, columns): `start`, then the running maximum of `levels`, falling by `decay` a row."""
    tilt = np.arange(len(levels) + 1)[:, None] * decay
    return (np.maximum.accumulate(np.concatenate([start[None], levels]) + tilt) - tilt).astype(np.float32)


@kernel
def fading_means(start: NDArray, rows: NDArray, kept: float) -> NDArray:
    """(1 + rows, columns): `start`, and then the exponential mean after each row."""
    means = np.concatenate([start[None], (1 - kept) * rows], dtype=np.float32)
    for row in range(len(rows)):
        means[row + 1] += kept * means[row]
    return means


@kernel
def running_ratios(rows: NDArray, length: int, width: int) -> tuple[NDArray, NDArray]:
    """For each run of `length` positive rows, and each column: the largest over the least of the sums in its
    band of `width` columns, and its own mean. Both are (rows - length + 1, columns)."""
    runs = rows[np.arange(length)[:, None] + np.arange(len(rows) - length + 1)]
    bands = runs.reshape(*runs.shape[:2], -1, width) @ np.ones(width, np.float32)
    return (bands.max(0) / bands.min(0)).repeat(width, axis=1), runs.sum(0) / length


@kernel
def band_excess(power: NDArray, floors: NDArray, width: int) -> NDArray:
    """(rows,): the mean of log max(power / floor, 1) in the band of `width` bins where that is largest."""
    logs = np.log(np.maximum(power / floors, 1))
    return logs.reshape(len(logs), -1, width).sum(-1).max(1) / width


@kernel
def jump_weights(power: NDArray, held: NDArray, floors: NDArray, factor: float) -> NDArray:
    """(windows, bins): max(1 - factor (held + floor) / power, 0)², and 0 where the power is not above the
    floor. Each row of `floors` serves as many windows."""
    floors = np.repeat(floors, len(power) // len(floors), axis=0)
    return (np.maximum(1 - factor * (held + floors) / power, 0) * (power > floors)) ** 2
