"""What a step's sound is like, apart from its directions: diffuseness, activity and level."""

from __future__ import annotations

import numpy as np

from doa_tracking.estimators.direct_path.onsets import BAND_BINS
from doa_tracking.estimators.direct_path.search import Search, packed
from doa_tracking.estimators.stft import TINY, decibels
from doa_tracking.geometry import Array
from doa_tracking.types import STEP_S


class FieldMeter:
    def __init__(self, search: Search, hops: int, window_s: float) -> None:
        # Neighbouring windows overlap so much that every other one will do.
        self._hops, self._stride = hops, 2 if hops >= 8 else 1
        windows, diffuse = min(-(-hops // self._stride), 1.9 * STEP_S / window_s), search.diffuse_purity
        self._diffuse_purity = (diffuse + 1 / windows) / (1 + diffuse / windows)

    def covariances(self, spectra: Array) -> Array:
        """Each bin's and step's spatial covariance, packed and of unit trace: (bins, steps, channels²)."""
        bins, _, channels = spectra.shape
        by_step = spectra.reshape(bins, -1, self._hops, channels)[:, :, :: self._stride]
        covariances = packed(by_step.swapaxes(2, 3) @ by_step.conj())
        return covariances / (covariances @ np.eye(channels, dtype=np.float32).reshape(-1, 1) + TINY)

    def diffuseness(self, covariances: Array, power: Array) -> Array:
        """One less the plane wave's share of the power, from the spread of the covariances' eigenvalues."""
        purity = np.einsum("fsk,fsk->sf", covariances, covariances)
        excess = (power * (purity - self._diffuse_purity)).sum(1) / (power @ (1 - self._diffuse_purity))
        return 1 - np.sqrt(np.clip(excess, 0, 1))


def excess(snr: Array) -> Array:
    """Per step, the mean log of the power over the noise floor, in the band that has most."""
    return np.log(np.maximum(snr, 1)).reshape(len(snr), -1, BAND_BINS).mean(-1).max(1)


def activity(excess: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(8 * (excess - 0.35))


def levels_db(spectra: Array, noise_share: Array) -> tuple[Array, Array]:
    """Each step's mean power in the band that is used, and its noise floor."""
    parts = spectra.view(np.float32).reshape(len(spectra), len(noise_share), -1)
    power = np.einsum("fsk,fsk->sf", parts, parts) * (2 / parts.shape[2])
    return decibels(power.sum(1)), decibels((power * np.minimum(noise_share, 1)).sum(1))
