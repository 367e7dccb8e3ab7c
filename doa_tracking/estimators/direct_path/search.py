"""Matching spatial covariances against an array's steering vectors, whitened by the diffuse field.

Whitening makes reverberation look the same from every direction, so it adds scatter but no pull.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.bands import factored, per_band
from doa_tracking.geometry import basis_about, from_angles, sphere_points, to_angles
from doa_tracking.kernels.matching import band_products, far_margins, newton_peaks
from doa_tracking.rig.bodies import Body
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_LOADING = 0.03  # hiss assumed beside the diffuse field; it bounds the gain of a small array's weak modes
_SPACING = (0.07, 0.16)  # radians between grid directions, at least and at most
_LOBE = 0.5  # wavelengths over the aperture: a peak further away, in radians, is another one
_PHASE_STEP = 1.4  # radians across the aperture from one grid direction to the next
_MAX_PHASE_STEP = 2.4


def packed(hermitian: NDArray) -> NDArray:
    """Hermitian matrices as real vectors with the same inner product."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], hermitian.shape[-1] ** 2)


def unpacked(vectors: NDArray) -> NDArray:
    size = round(vectors.shape[-1] ** 0.5)
    square = vectors.reshape(*vectors.shape[:-1], size, size)
    return square * (0.5 + 0.5j) + square.swapaxes(-1, -2) * (0.5 - 0.5j)


def packed_outer(vectors: NDArray) -> NDArray:
    return packed(vectors[..., :, None] * vectors[..., None, :].conj())


def highest_frequency(microphones: Microphones, speed_of_sound: float) -> float:
    """Above this, a wide array's beam slips between the finest grid's directions."""
    return _MAX_PHASE_STEP / _SPACING[0] * speed_of_sound / (2 * np.pi * max(microphones.aperture, 1e-3))


class Peaks(NamedTuple):
    directions: NDArray
    fit: NDArray
    """The share of the power that one plane wave from there explains."""
    sharpness: NDArray
    """(n, 2): how fast the fit falls, per radian², around the axis and towards it."""
    cells: NDArray
    """The nearest grid direction."""


class Search:
    """The tables of one geometry. Arrays of one kind share them through `search_for`."""

    def __init__(self, microphones: Microphones, frequencies: NDArray, speed_of_sound: float) -> None:
        size = len(microphones)
        diffuse = microphones.diffuse_covariance(frequencies, speed_of_sound).astype(complex)
        # Channels are first brought to one scale, so that SN3D, N3D and FuMa give the same result.
        scale = np.einsum("fmm->fm", diffuse).real ** -0.5
        powers, modes = np.linalg.eigh(diffuse * scale[:, :, None] * scale[:, None, :])
        whitener = (modes * scale[:, :, None] / np.sqrt(powers + _LOADING)[:, None, :]).conj().swapaxes(1, 2)
        self.whitener = np.ascontiguousarray(whitener, np.complex64)
        self.colourer = (np.linalg.inv(whitener) * scale[:, :, None]).astype(np.complex64)
        """Back to the channels, each at the scale at which a diffuse field has unit power."""

        phase_per_radian = 2 * np.pi * frequencies[-1] * microphones.aperture / speed_of_sound
        self._spacing = float(np.clip(_PHASE_STEP / max(phase_per_radian, 1.0), *_SPACING))
        self._lay_grid(microphones)
        lobes = _LOBE * speed_of_sound / (frequencies * microphones.aperture + 1e-9)
        self.lobes = np.cos(np.minimum(lobes, np.pi)).astype(np.float32)
        """Per bin, the cosine of the angle beyond which a peak may be an alias."""
        table = np.empty((len(frequencies), size * size, len(self.grid)), np.float32)
        waves = microphones.steering(frequencies, self.grid, speed_of_sound) @ whitener.swapaxes(1, 2)
        for row, steering in zip(table, waves, strict=True):
            row[:] = packed_outer(steering / np.linalg.norm(steering, axis=1, keepdims=True)).T
        self.table, self.smooth_maps = factored(table)

        whitened = packed(whitener @ diffuse @ whitener.conj().swapaxes(1, 2))
        self.diffuse_purity = ((whitened**2).sum(1) / whitened[:, :: size + 1].sum(1) ** 2).astype(np.float32)
        undirected = np.concatenate([whitened[:, None], packed_outer(whitener.swapaxes(1, 2))], axis=1)
        _, extents, rows = np.linalg.svd(undirected, full_matrices=False)
        self._undirected = (rows * (extents > 1e-4 * extents[:, :1])[..., None]).astype(np.float32)
        """Per bin, orthonormal rows that span a diffuse field and any hiss in single channels."""

    def _lay_grid(self, microphones: Microphones) -> None:
        """The directions that the array can tell apart, and for each the operator that fits a parabola."""
        if microphones.ambiguity is Ambiguity.CONE:
            count = round(2 * np.pi / self._spacing)
            local, near = from_angles(0.0, (np.arange(count) + 0.5) * np.pi / count - np.pi / 2), 3
            stands_for = np.arange(count)
        else:
            count, near = round(2 * np.pi / self._spacing**2), 9
            local = sphere_points(2 * count)
            stands_for = np.arange(2 * count)
            if microphones.ambiguity is Ambiguity.MIRROR:
                local[count:], stands_for = local[:count] * (1, 1, -1), stands_for % count
        grid = local[: stands_for.max() + 1]
        azimuth, elevation = to_angles(grid)
        around, towards = from_angles(azimuth + np.pi / 2, 0.0), from_angles(azimuth, elevation + np.pi / 2)
        nearest = np.argpartition(-grid @ local.T, near, axis=1)[:, :near]
        a, t = (np.einsum("gnc,gc->gn", local[nearest], tangent) for tangent in (around, towards))
        design = np.stack([np.ones_like(a), a, t, -a * a / 2, -t * t / 2, -a * t], axis=-1)
        basis = basis_about(microphones.axis)
        self.grid = (grid @ basis).astype(np.float32)
        self._columns = np.ascontiguousarray(self.grid.T)
        self._axes = (np.stack([grid, around, towards], axis=1) @ basis).astype(np.float32)
        self._limits = np.array([0.01, 0.2, self._spacing], np.float32)
        self._neighbours = stands_for[nearest]
        self._parabola = np.ascontiguousarray(np.linalg.pinv(design, 1e-9)[:, 1:], np.float32)

    def maps(self, rows: NDArray, bands: NDArray, table: NDArray) -> NDArray:
        """(rows, directions): each row times its band's part of `self.table`, or of a table made from it."""
        products = band_products(rows, bands, per_band(table))
        return products if self.smooth_maps is None else band_products(products, bands, self.smooth_maps)

    def broadband(self, covariances: NDArray) -> NDArray:
        """(steps, directions): the sum of the maps of packed (bins, steps, channels²) covariances."""
        rows, table = covariances.swapaxes(0, 1).reshape(covariances.shape[1], -1), self.table
        if self.smooth_maps is not None:
            weights = rows.reshape(len(rows), len(self.smooth_maps), -1).swapaxes(0, 1) @ per_band(table)
            rows, table = weights.swapaxes(0, 1).reshape(len(rows), -1), self.smooth_maps
        return rows @ table.reshape(-1, table.shape[-1])

    def wave(self, cell: int) -> NDArray:
        """(bins, channels²): the packed covariances of a plane wave from one of the grid's directions."""
        if self.smooth_maps is None:
            return self.table[..., cell]
        return (per_band(self.table) @ self.smooth_maps[..., cell, None]).reshape(self.table.shape[:2])

    def directed(self, covariances: NDArray) -> NDArray:
        """The part of packed (bins, channels²) covariances that is neither diffuse nor hiss."""
        return (
            covariances
            - ((self._undirected @ covariances[..., None]).swapaxes(1, 2) @ self._undirected)[:, 0]
        )

    def peaks(self, maps: NDArray, cells: NDArray | None = None) -> Peaks:
        """The top of each row of `maps`, refined between the grid's directions by one Newton step.

        It starts from the grid directions `cells`, or from the highest ones.
        """
        cells = maps.argmax(1) if cells is None else cells
        directions, bends = newton_peaks(
            maps, cells, self._neighbours, self._parabola, self._axes, self._limits
        )
        return Peaks(directions, maps[np.arange(len(maps)), cells], bends, cells)

    def rivals(self, maps: NDArray, cells: NDArray, lobes: NDArray) -> NDArray:
        """(layers, n): by how much the best of (layers, n, directions) `maps` beyond each cell's lobe exceeds
        that cell."""
        return far_margins(maps, cells, self._columns, lobes)


def search_for(microphones: Microphones, frequencies: NDArray, speed_of_sound: float) -> Search:
    layout = np.hstack([microphones.positions, microphones.patterns])
    return _cached(tuple(map(tuple, layout)), microphones.body, tuple(frequencies), speed_of_sound)


@lru_cache(maxsize=8)
def _cached(
    layout: tuple[tuple[float, ...], ...], body: Body | None, frequencies: tuple[float, ...], speed: float
) -> Search:
    rows = np.array(layout)
    return Search(Microphones(rows[:, :3], rows[:, 3:], body), np.array(frequencies), speed)
