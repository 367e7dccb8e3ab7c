"""Ambisonics to two ears, by magnitude least squares (MagLS).

A low order cannot follow the phase of a head's responses at high frequencies, and trying to dulls
the sound. Hearing ignores that phase, so above a cutoff only the magnitudes are fitted (Schörkhuber,
Zaunschirm and Höldrich, "Binaural rendering of Ambisonic signals via magnitude least squares").
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal
from scipy.spatial import cKDTree

from doa_tracking.geometry import sphere_points
from doa_tracking.rendering.ambisonics import encoder
from doa_tracking.rig.bodies import Responses

_DIRECTIONS = 600
_FILTER_S = 0.016
_LEAD_S = 0.003
_HZ_PER_ORDER = 600.0  # up to here an order resolves a sphere of a head's size
_CUTOFF_HZ = (1200.0, 2000.0)  # time differences between the ears matter up to the first


Head = Responses
"""With two receivers: the left ear, then the right."""


def magls_filters(head: Head, order: int, sample_rate: int) -> NDArray:
    """FIR filters from each AmbiX channel to each ear, shaped (2, channels, taps)."""
    taps = 2 * round(_FILTER_S * sample_rate / 2)
    frequencies = fft.rfftfreq(taps, 1 / sample_rate)
    # An even grid of nearest measurements weights them fairly, and fills the hole below most heads.
    grid = sphere_points(_DIRECTIONS)
    nearest = cKDTree(head.directions).query(grid)[1]
    wanted = _centred_spectra(head, nearest, frequencies)
    harmonics = encoder(order, grid)
    fit = np.linalg.pinv(harmonics)
    filters = wanted @ fit
    for k in np.flatnonzero(frequencies > np.clip(_HZ_PER_ORDER * order, *_CUTOFF_HZ)):
        filters[k] = np.abs(wanted[k]) * np.exp(1j * np.angle(filters[k - 1] @ harmonics)) @ fit
    lead = round(_LEAD_S * sample_rate)
    responses = np.roll(fft.irfft(filters, taps, axis=0), lead, axis=0).transpose(1, 2, 0)
    return responses * signal.windows.tukey(taps, lead / taps)


def _centred_spectra(head: Head, chosen: NDArray, frequencies: NDArray) -> NDArray:
    """(bins, 2, directions), without the delay that all responses share, and of unit mean power."""
    responses = head.responses[chosen]
    times = np.arange(responses.shape[-1]) / head.sample_rate
    spectra = responses @ np.exp(-2j * np.pi * np.outer(times, frequencies))
    delays = head.delays[chosen] - np.mean(head.delays[chosen] + times[np.abs(responses).argmax(axis=-1)])
    spectra *= np.exp(-2j * np.pi * delays[..., None] * frequencies) * (frequencies < head.sample_rate / 2)
    speech = (frequencies > 200) & (frequencies < 4000)
    return spectra.T / np.sqrt(np.mean(np.abs(spectra[..., speech]) ** 2))


class BinauralDecoder:
    """Streams (channels, samples) to (2, samples), 3 ms late."""

    def __init__(self, head: Head, order: int, sample_rate: int) -> None:
        self._filters = magls_filters(head, order, sample_rate).astype(np.float32)
        self._spectra: dict[int, NDArray] = {}
        self._rest = np.zeros((2, self._filters.shape[-1]), np.float32)

    def __call__(self, samples: NDArray) -> NDArray:
        count, taps = samples.shape[1], self._filters.shape[-1]
        size = fft.next_fast_len(count + taps, real=True)
        if size not in self._spectra:
            self._spectra = {size: fft.rfft(self._filters, size)}
        ears = fft.irfft((self._spectra[size] * fft.rfft(samples, size)).sum(axis=1), size)
        ears[:, :taps] += self._rest
        self._rest = ears[:, count : count + taps]
        return ears[:, :count]
