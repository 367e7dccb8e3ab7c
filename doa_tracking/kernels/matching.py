"""Kernels that match patches of spectra against steering vectors. A patch is some bins of one window."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from doa_tracking.kernels.dispatch import kernel


@kernel
def patch_means(values: NDArray, rows: NDArray, firsts: NDArray, shares: NDArray) -> NDArray:
    """(layers, patches): weighted sums in (layers, rows, bins) `values`. A patch lies in one of the `rows`,
    from one of the bins `firsts` on, and has a row of (patches, width) `shares`."""
    return (values[:, rows[:, None], firsts[:, None] + np.arange(shares.shape[1])] * shares).sum(-1)


@kernel
def whitened_outers(
    spectra: NDArray, modes: NDArray, powers: NDArray, places: NDArray, loading: NDArray, shares: NDArray
) -> tuple[NDArray, NDArray]:
    """For each bin of each patch: share · Qx (Qx)ᴴ / xᴴQx, packed; and share times Q's eigenvalues.

    Q is the inverse of a covariance with (bins, channels, modes) eigenvectors `modes` and rising
    (bins, modes) eigenvalues `powers`, to which a (patches, width) `loading` is added. It is scaled to a
    largest eigenvalue of one. x is in those modes, in (windows, modes, bins) `spectra`. `places` has the
    patches' windows, and then their first bins. The results have a row per patch.
    """
    bins = places[1, :, None] + np.arange(shares.shape[1])
    gains = (powers[bins, :1] + loading[..., None]) / (powers[bins] + loading[..., None])
    x = spectra[places[0, :, None], :, bins]
    scale = np.sqrt(shares / ((gains * (x.real**2 + x.imag**2)).sum(-1) + 1e-30))
    y = np.einsum("nbmk,nbk->nbm", modes[bins], x * (gains * scale[..., None]))
    outers = y[..., :, None] * y[..., None, :].conj()
    return (outers.real + outers.imag).reshape(len(x), -1), (gains * shares[..., None]).reshape(len(x), -1)


@kernel
def band_products(rows: NDArray, bands: NDArray, tables: NDArray) -> NDArray:
    """Each of (n, terms) `rows` times its band's table, of (bands, terms, columns). The `bands` rise."""
    products = np.empty((len(rows), tables.shape[-1]), np.float32)
    for band, (start, stop) in enumerate(pairwise(bands.searchsorted(range(len(tables) + 1)).tolist())):
        if stop > start:
            np.matmul(rows[start:stop], tables[band], out=products[start:stop])
    return products


@kernel
def group_means(rows: NDArray, groups: NDArray, weights: NDArray, count: int) -> NDArray:
    """(count, columns): the weighted mean of the rows in each group; zero for an empty one."""
    members = (groups == np.arange(count)[:, None]) * weights
    return (members / (members.sum(1, keepdims=True) + 1e-9)) @ rows


@kernel
def newton_peaks(
    maps: NDArray, cells: NDArray, neighbours: NDArray, operators: NDArray, axes: NDArray, limits: NDArray
) -> tuple[NDArray, NDArray]:
    """One Newton step up each of (n, directions) `maps` from its cell: the (n, 3) unit vectors that it leads
    to, and the (n, 2) bends.

    A cell's operator, of (directions, 5, near), takes the values at its `neighbours`, of (directions, near),
    to two slopes, two bends and a twist. Its `axes`, of (directions, 3, 3), are its direction and two
    tangents. The `limits` are the least bend, the least determinant over the bends' product, and the longest
    step.
    """
    least_bend, least_share, longest = limits
    fits = np.einsum("nkj,nj->kn", operators[cells], maps[np.arange(len(maps))[:, None], neighbours[cells]])
    slopes, bends, twist = fits[:2], np.maximum(fits[2:4], least_bend), fits[4]
    product, own = bends[0] * bends[1], axes[cells]
    steps = (bends[::-1] * slopes - twist * slopes[::-1]) / np.maximum(
        product - twist**2, least_share * product
    )
    moved = own[:, 0] + np.einsum("kn,nkc->nc", np.minimum(np.maximum(steps, -longest), longest), own[:, 1:])
    return moved / np.sqrt(np.einsum("nc,nc->n", moved, moved))[:, None], bends.T


@kernel
def row_readings(table: NDArray, rows: NDArray, columns: NDArray) -> NDArray:
    """(3, k, n): of (k, n) `rows` of a table, the value in one of n `columns`, the largest, and the mean."""
    return np.array([table[rows, columns], table.max(1)[rows], table.sum(1)[rows] / table.shape[1]])


@kernel
def far_margins(maps: NDArray, cells: NDArray, grid: NDArray, limits: NDArray) -> NDArray:
    """(layers, n): in (layers, n, directions) `maps`, the largest value far from a cell, or else zero, less
    the cell's own. Far means a cosine below one of the `limits`, in a (3, directions) `grid`."""
    far = grid.T[cells] @ grid < limits[:, None]
    return (maps * far).max(2, initial=0) - maps[:, np.arange(len(cells)), cells]
