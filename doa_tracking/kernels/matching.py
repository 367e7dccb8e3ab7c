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
def local_fits(maps: NDArray, cells: NDArray, neighbours: NDArray, operators: NDArray) -> NDArray:
    """(terms, n): for each of (n, directions) `maps`, its cell's operator, of (directions, terms, near),
    times the values at that cell's `neighbours`, of (directions, near)."""
    return np.einsum("nkj,nj->kn", operators[cells], maps[np.arange(len(maps))[:, None], neighbours[cells]])
