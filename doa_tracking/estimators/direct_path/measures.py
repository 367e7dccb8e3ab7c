"""What a step's sound is like, apart from its directions: diffuseness, activity and level."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.compiled import compiled
from doa_tracking.estimators.direct_path.onsets import BAND_BINS
from doa_tracking.estimators.direct_path.search import Search, packed
from doa_tracking.estimators.stft import TINY, decibels
from doa_tracking.types import STEP_S


class FieldMeter:
    def __init__(self, hops: int, window_s: float) -> None:
        # Neighbouring windows overlap so much that every other one will do.
        self._hops, self._stride = hops, 2 if hops >= 8 else 1
        self.snapshots = min(-(-hops // self._stride), 1.9 * STEP_S / window_s)

    @compiled
    def covariances(self, spectra: NDArray) -> NDArray:
        """Each bin's and step's spatial covariance, packed: (bins, steps, channels²)."""
        bins, _, channels = spectra.shape
        by_step = spectra.reshape(bins, -1, self._hops, channels)[:, :, self._stride - 1 :: self._stride]
        return packed(by_step.swapaxes(2, 3) @ by_step.conj()) / by_step.shape[2]

    @compiled
    def diffuseness(self, shapes: NDArray, power: NDArray, search: Search) -> NDArray:
        """One less the plane wave's share of the power, from the spread of the covariances' eigenvalues."""
        diffuse = (search.diffuse_purity + 1 / self.snapshots) / (1 + search.diffuse_purity / self.snapshots)
        purity = np.einsum("fsk,fsk->sf", shapes, shapes)
        excess = (power * (purity - diffuse)).sum(1) / (power @ (1 - diffuse))
        return 1 - np.sqrt(np.clip(excess, 0, 1))


@compiled
def normalised(covariances: NDArray) -> tuple[NDArray, NDArray]:
    """Packed covariances scaled to unit trace, and their (steps, bins) traces."""
    traces = covariances @ np.eye(round(covariances.shape[-1] ** 0.5), dtype=np.float32).reshape(-1, 1) + TINY
    return covariances / traces, traces[..., 0].T


@compiled
def excess(snr: NDArray) -> NDArray:
    """Per step, the mean log of the power over the noise floor, in the band that has most."""
    return np.log(np.maximum(snr, 1)).reshape(len(snr), -1, BAND_BINS).mean(-1).max(1)


def activity(excess: NDArray) -> NDArray:
    return 0.5 + 0.5 * np.tanh(8 * (excess - 0.35))


@compiled
def window_power(spectra: NDArray, hops: int) -> tuple[NDArray, NDArray]:
    """(windows, bins): the sum over the channels; and (steps, bins): its mean over each step's windows."""
    squares = np.square(spectra.view(np.float32))
    power = np.ascontiguousarray((squares @ np.ones(squares.shape[-1], np.float32)).T) + 1e-6
    return power, power.reshape(-1, hops, len(spectra)).mean(1)


@compiled
def levels_db(power: NDArray, noise: NDArray, traces: NDArray) -> NDArray:
    """(2, steps): the level of the (steps, bins) `power`, and that of its share `noise / traces`."""
    return decibels(np.array([power.sum(1), (power * np.minimum(noise / traces, 1)).sum(1)], float))


def step_power(spectra: NDArray, steps: int) -> NDArray:
    """(steps, bins): the mean over windows and channels."""
    parts = spectra.view(np.float32).reshape(len(spectra), steps, -1)
    return np.einsum("fsk,fsk->sf", parts, parts) * (2 / parts.shape[2])
