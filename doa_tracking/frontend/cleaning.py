"""Mending samples. Every function takes cells shaped (microphones, cells, samples)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.kernels.samples import minus_ramps, row_statistics
from doa_tracking.kernels.spectra import fading_means

_LARGEST = 1e10  # beyond even unscaled 32-bit samples; the powers of more would overflow float32
_CLIP_LEVEL = 0.05
_FLAT_PAIRS = 3
_CORNER_STEPS = 8  # a smooth peak that rounding has flattened is left by fewer steps than this
_FINEST, _COARSEST = 2**-15, 2**-7
_OFFSET_CELLS = 10


def prepare(
    cells: NDArray, gains: NDArray
) -> tuple[NDArray, NDArray, NDArray, NDArray | None, NDArray | None]:
    """From the microphones and a last row for the playback: a mended copy with the `gains` applied, the
    microphones' means, and their cells without those. Then, per cell and microphone, how many samples were
    mended and whether it clips; each None if none did."""
    cells, repaired = cells.copy(), None
    statistics = row_statistics(cells)
    if not np.abs(statistics).max() <= _LARGEST:
        repaired, statistics = repair(cells)[:-1].T, row_statistics(cells)
    (low, high, means), microphones = statistics[:, :-1], cells[:-1]
    clipped = clipping(microphones, low, high).T
    microphones *= gains[:, None, None]
    means = means * gains[:, None]
    return cells, means, microphones - means[..., None], _if_any(repaired), _if_any(clipped)


def _if_any(faults: NDArray | None) -> NDArray | None:
    return faults if faults is not None and np.count_nonzero(faults) else None


def repair(cells: NDArray) -> NDArray:
    """Interpolate over samples that are not finite, in place. Return their count in each cell."""
    bad = ~(np.abs(cells) <= _LARGEST)
    for microphone, cell in np.argwhere(bad.any(-1)):
        row, holes = cells[microphone, cell], bad[microphone, cell]
        known = np.flatnonzero(~holes)
        row[holes] = np.interp(np.flatnonzero(holes), known, row[known]) if len(known) else 0.0
    return bad.sum(-1)


def clipping(cells: NDArray, low: NDArray, high: NDArray) -> NDArray:
    """Which cells have flat tops. These need not lie at full scale: a later stage may have scaled them."""
    clipped = high - low > 2 * _CLIP_LEVEL
    if np.count_nonzero(clipped):
        loud = cells[clipped]
        extreme = (loud == high[clipped][:, None]) | (loud == low[clipped][:, None])
        if np.count_nonzero(extreme) < 2 * len(loud) + _FLAT_PAIRS:  # each has two anyway
            return np.zeros(clipped.shape, bool)
        flat = extreme[:, 1:] & (loud[:, 1:] == loud[:, :-1])
        found = np.count_nonzero(flat, axis=-1) >= _FLAT_PAIRS
        if found.any():
            found[found] = _has_corners(loud[found], flat[found])
        clipped[clipped] = found
    return clipped


def _has_corners(rows: NDArray, flat: NDArray) -> NDArray:
    """A tone's peak may fall between two equal samples, and rounding flattens a slow one. Only clipping
    gives three equal samples and then a steep edge."""
    gaps = np.diff(np.sort(rows))
    step = np.clip(np.where(gaps > 0, gaps, np.inf).min(1, keepdims=True), _FINEST, _COARSEST)
    steep = np.abs(np.diff(rows)) > _CORNER_STEPS * step
    return (flat[:, 1:-1] & (flat[:, :-2] & steep[:, 2:] | flat[:, 2:] & steep[:, :-2])).any(1)


class OffsetRemover:
    """Subtracts each channel's slowly smoothed mean, as a line through each cell, so with no clicks."""

    def __init__(self) -> None:
        self._offset: NDArray | None = None

    def remove(self, cells: NDArray, means: NDArray) -> None:
        """`means` is shaped (microphones, cells)."""
        offset = means[:, 0] if self._offset is None else self._offset
        offsets = fading_means(offset, means.T, 1 - 1 / _OFFSET_CELLS)
        self._offset = offsets[-1]
        cells[:] = minus_ramps(cells, offsets[:-1].T, (offsets[1:] - offsets[:-1]).T)
