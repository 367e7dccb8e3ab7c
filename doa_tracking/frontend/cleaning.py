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
    cells: NDArray, gains: NDArray | None
) -> tuple[NDArray, NDArray, NDArray, NDArray | None, NDArray | None]:
    """From the microphones and a last row for the playback: those mended, with any `gains` applied, the
    microphones' means, and their cells without those. Then, per cell and microphone, how many samples were
    mended and whether it clips; each None if none did."""
    repaired, clipped, statistics = None, None, row_statistics(cells)
    if not np.abs(statistics).max() <= _LARGEST:
        cells = cells.copy()
        repaired, statistics = _if_any(repair(cells)[:-1].T), row_statistics(cells)
    means = statistics[2, :-1]
    if max(statistics[3, :-1].ravel().tolist()) >= 2 + _FLAT_PAIRS:  # every cell has two extremes
        clipped = _if_any(clipping(cells[:-1], *statistics[:2, :-1]).T)
    if gains is not None:
        cells, means = cells.copy(), means * gains[:, None]
        cells[:-1] *= gains[:, None, None]
    return cells, means, cells[:-1] - means[..., None], repaired, clipped


def _if_any(faults: NDArray) -> NDArray | None:
    return faults if np.count_nonzero(faults) else None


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

    def remove(self, cells: NDArray, means: NDArray) -> NDArray:
        """A copy without them. `means` is shaped (microphones, cells)."""
        offset = means[:, 0] if self._offset is None else self._offset
        offsets = fading_means(offset, means.T, 1 - 1 / _OFFSET_CELLS)
        self._offset = offsets[-1]
        return minus_ramps(cells, offsets[:-1].T, (offsets[1:] - offsets[:-1]).T)
