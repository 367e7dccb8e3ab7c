"""Tables over directions, band by band.

Within a band, all of a small array's maps are sums of a few smooth ones. Tables hold only their weights,
so there is less memory to read at each step.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

BAND_BINS = 8
_NEGLIGIBLE = 1e-4  # of a band's largest singular value
_MAX_TERMS = 300  # in a band; with more, finding the smooth maps would hold up a running node


def factored(table: NDArray) -> tuple[NDArray, NDArray | None]:
    """A (bins, terms, directions) table as (bins, terms, rank) weights of (bands, rank, directions) maps.

    Where that saves too little, it is the table itself, and None.
    """
    bands = per_band(table)
    if bands.shape[1] > _MAX_TERMS:
        return table, None
    bands = bands.astype(float)
    squares, axes = np.linalg.eigh(bands @ bands.swapaxes(1, 2))
    needed = (squares > _NEGLIGIBLE**2 * squares[:, -1:]).sum(1).max()
    rank = -(-needed // 8) * 8  # whole vector registers
    if 2 * rank > min(bands.shape[1:]):
        return table, None
    axes = axes[..., -rank:]
    weights = np.ascontiguousarray(axes, np.float32).reshape(*table.shape[:2], rank)
    return weights, (axes.swapaxes(1, 2) @ bands).astype(np.float32)


def per_band(table: NDArray) -> NDArray:
    """(bins, terms, columns) as (bands, BAND_BINS · terms, columns)."""
    return table.reshape(len(table) // BAND_BINS, -1, table.shape[-1])
