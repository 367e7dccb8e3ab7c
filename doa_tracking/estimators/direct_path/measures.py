"""What a step's sound is like, apart from its directions: diffuseness, activity and level."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.compiled import compiled
from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.noise import Noise
from doa_tracking.estimators.direct_path.onsets import FLOOR
from doa_tracking.estimators.direct_path.search import Search, packed
from doa_tracking.estimators.stft import TINY, decibels, power
from doa_tracking.types import STEP_S

if TYPE_CHECKING:
    from doa_tracking.estimators.direct_path.adaptation import Stretch


class Field(NamedTuple):
    """Some steps of sound, whitened against the diffuse field."""

    covariances: NDArray
    """(bins, steps, channels²), packed."""
    shapes: NDArray
    """The same, scaled to unit trace."""
    traces: NDArray
    """(steps, bins)."""
    diffuseness: NDArray
    spectra: NDArray
    """(bins, windows, channels), whitened against the steady noise too."""
    snr: NDArray
    """(windows, bins): their power."""
    step_snr: NDArray


class FieldMeter:
    """It takes spectra as recorded, shaped (windows, channels, bins)."""

    def __init__(self, hops: int, window_s: float) -> None:
        # Neighbouring windows overlap so much that every other one will do.
        self._hops, self._stride = hops, 2 if hops >= 8 else 1
        self.snapshots = min(-(-hops // self._stride), 1.9 * STEP_S / window_s)

    def covariances(self, spectra: NDArray, whitener: NDArray) -> NDArray:
        return self._covariances(_by_bin(spectra, whitener))

    @compiled
    def measure(self, spectra: NDArray, whitener: NDArray, noise: Noise, search: Search) -> Field:
        spectra = _by_bin(spectra, whitener)
        covariances = self._covariances(spectra)
        traces = covariances @ np.eye(spectra.shape[2], dtype=np.float32).reshape(-1, 1) + TINY
        shapes, traces = covariances / traces, traces[..., 0].T
        spectra = spectra @ noise.whitener
        squares = np.square(spectra.view(np.float32))
        snr = np.ascontiguousarray((squares @ np.ones(squares.shape[-1], np.float32)).T) + 1e-6
        step_snr = snr.reshape(-1, self._hops, len(spectra)).sum(1) / self._hops
        diffuseness = self._diffuseness(shapes, traces, search)
        return Field(covariances, shapes, traces, diffuseness, spectra, snr, step_snr)

    def _covariances(self, spectra: NDArray) -> NDArray:
        bins, _, channels = spectra.shape
        by_step = spectra.reshape(bins, -1, self._hops, channels)[:, :, self._stride - 1 :: self._stride]
        return packed(by_step.swapaxes(2, 3) @ by_step.conj()) / by_step.shape[2]

    def _diffuseness(self, shapes: NDArray, power: NDArray, search: Search) -> NDArray:
        """One less the plane wave's share of the power, from the spread of the covariances' eigenvalues."""
        diffuse = (search.diffuse_purity + 1 / self.snapshots) / (1 + search.diffuse_purity / self.snapshots)
        purity = np.einsum("fsk,fsk->sf", shapes, shapes)
        excess = (power * (purity - diffuse)).sum(1) / (power @ (1 - diffuse))
        return 1 - np.sqrt(np.clip(excess, 0, 1))


def _by_bin(spectra: NDArray, whitener: NDArray) -> NDArray:
    return np.ascontiguousarray(spectra.transpose(2, 0, 1)) @ whitener.swapaxes(1, 2)


@compiled
def excess(snr: NDArray) -> NDArray:
    """Per step, the mean log of the power over the floor, in the band that has most."""
    logs = np.log(np.maximum(snr, 1))
    return logs.reshape(len(snr), -1, BAND_BINS).sum(-1).max(1) / BAND_BINS


def activity(excess: NDArray) -> NDArray:
    return 0.5 + 0.5 * np.tanh(8 * (excess - 0.35))


@compiled
def summary(power: NDArray, stretch: Stretch) -> list[list[float]]:
    """Per step of the (steps, bins) `power` as recorded: diffuseness, activity, level and noise level."""
    sound, noise = stretch.sound, power * np.minimum(stretch.noise.level / stretch.power, 1)
    active = activity(excess(sound.step_power / (FLOOR + sound.leakage / 4)))
    levels = decibels(np.array([power.sum(1), noise.sum(1)], float))
    return np.array([stretch.diffuseness, active, *levels]).T.tolist()


@compiled
def step_power(spectra: NDArray, steps: int) -> NDArray:
    """(steps, bins): the mean over windows and channels."""
    parts = spectra.reshape(steps, -1, spectra.shape[2])
    return power(parts).sum(1) / parts.shape[1]
