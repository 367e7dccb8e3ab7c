"""Which order of an array's channels makes its sound that of a talker in a room."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.spectra import coherence, pair_phases, pairs_of
from doa_tracking.geometry import basis_about, from_angles, sphere_points, unit
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_LOWEST_HZ = 180.0
_WAVELENGTHS = 1.6  # across the aperture, at the highest frequency used
_MAX_BINS, _DIRECTIONS = 24, 500
_SWAPS_TRIED, _GUESSES = 30, 20
_MAX_CLIMBED_QUICKLY = 8
_CLEARLY_BETTER, _FAIR = 0.82, 0.2
GRID_MISFIT = 0.015  # what the spacing of the directions alone can cause


class OrderFit:
    """Fits each segment's coherences with one plane wave and a diffuse field, for any order of channels."""

    def __init__(
        self, microphones: Microphones, frequencies: NDArray, segments: NDArray, speed: float
    ) -> None:
        top = _WAVELENGTHS * speed / microphones.aperture
        usable = np.flatnonzero((frequencies >= min(_LOWEST_HZ, top / 4)) & (frequencies <= max(top, 200)))
        bins = usable[:: 1 + (len(usable) - 1) // _MAX_BINS]
        self.microphones = microphones
        self._pairs = first, second = pairs_of(len(microphones))
        self._coherences = coherence(segments[:, bins]).astype(np.complex64)
        self._misfits: dict[tuple[float, ...], float] = {}
        self._low = self._coherences[:, : max(1, len(bins) // 3)].real.mean((0, 1))
        self._distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
        diffuse = microphones.diffuse_covariance(frequencies[bins], speed)[:, first, second]
        self._diffuse = unit(_real(diffuse[None].real + 0j))[0]
        if microphones.body or microphones.patterns[:, 1:].any():
            steering = microphones.steering(frequencies[bins], _directions(microphones), speed).swapaxes(0, 1)
            waves = _real(steering[..., first] * steering[..., second].conj())
        else:
            parts = pair_phases(microphones, frequencies[bins], _directions(microphones), speed)
            waves = np.stack([part.swapaxes(0, 1) for part in parts], axis=-1).reshape(parts[0].shape[1], -1)
        self._waves = unit(waves - np.outer(waves @ self._diffuse, self._diffuse))

    def misfit(self, order: NDArray, signs: NDArray | None = None) -> float:
        """The share of the coherences that is left unexplained. `signs` inverts microphones."""
        key = (*order.tolist(), *([] if signs is None else signs.tolist()))
        if key not in self._misfits:
            self._misfits[key] = self._misfit(order, signs)
        return self._misfits[key]

    def _misfit(self, order: NDArray, signs: NDArray | None) -> float:
        first, second = self._pairs
        pairs = self._coherences[:, :, order[first], order[second]]
        heard = _real(pairs if signs is None else pairs * signs[first] * signs[second])
        explained = (
            np.maximum(heard @ self._diffuse, 0) ** 2 + np.maximum((self._waves @ heard.T).max(0), 0) ** 2
        )
        return float(1 - explained.sum() / max((heard**2).sum(), 1e-30))

    def better_order(self, quick: bool = False) -> NDArray | None:
        """The slot that each microphone should take its input from, if that fits clearly better.

        `quick` gives up early on an order that fits fairly and that no one swap improves, and for
        many microphones takes the best guess as it is.
        """
        stated = np.arange(len(self.microphones))
        many = quick and len(stated) > _MAX_CLIMBED_QUICKLY
        if quick and not many and self.misfit(stated) < _FAIR and self._climb(stated) is stated:
            return None
        rng = np.random.default_rng(0)
        guesses = [self._by_likeness(rng.permutation(stated)) for _ in range(_GUESSES)]
        best = min(guesses, key=self.misfit)
        if not many:
            best = min(self._climb(stated), self._climb(best), key=self.misfit)
        if self.misfit(best) > _CLEARLY_BETTER * self.misfit(stated) - GRID_MISFIT:
            return None
        from doa_tracking.calibration.checks.symmetry import symmetries  # slow to import, and seldom needed

        alike = [best[list(symmetry.slots)] for symmetry in symmetries(self.microphones)]
        nearest = min(alike, key=lambda order: (order != stated).sum())
        return nearest if (nearest != stated).any() else None

    def _climb(self, order: NDArray) -> NDArray:
        while True:
            swaps = order[_swaps(len(order))]
            promising = swaps[np.argsort(self._unlikeness(swaps))[:_SWAPS_TRIED]]
            best = min(order, *promising, key=self.misfit)
            if best is order:
                return order
            order = best

    def _by_likeness(self, order: NDArray) -> NDArray:
        """A quick guess: the channels that sound most alike are the closest."""
        while True:
            options = np.vstack([order, order[_swaps(len(order))]])
            best = int(self._unlikeness(options).round(9).argmin())
            if best == 0:
                return order
            order = options[best]

    def _unlikeness(self, orders: NDArray) -> NDArray:
        return (self._low[orders[:, :, None], orders[:, None]] * self._distances).sum((1, 2))


@cache
def _swaps(count: int) -> NDArray:
    """Each row swaps another two of so many places."""
    pairs = np.transpose(pairs_of(count))
    swapped = np.tile(np.arange(count), (len(pairs), 1))
    for row, (i, j) in zip(swapped, pairs, strict=True):
        row[[i, j]] = j, i
    return swapped


def _real(values: NDArray) -> NDArray:
    return np.ascontiguousarray(values, np.complex64).reshape(len(values), -1).view(np.float32)


def _directions(microphones: Microphones) -> NDArray:
    if microphones.ambiguity is Ambiguity.CONE:
        local = from_angles(0.0, np.arcsin(np.linspace(-1, 1, 81)))
    else:
        local = sphere_points(_DIRECTIONS * (1 + microphones.ambiguity))[:_DIRECTIONS]
    return local @ basis_about(microphones.axis)
