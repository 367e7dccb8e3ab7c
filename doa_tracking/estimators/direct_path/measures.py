"""What a step's sound is like, apart from its directions: diffuseness, activity and level."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.noise import Noise
from doa_tracking.estimators.direct_path.onsets import FLOOR, Sound
from doa_tracking.estimators.direct_path.search import Search
from doa_tracking.estimators.stft import TINY
from doa_tracking.kernels.spectra import band_excess, covariances, summed_power, trace_shapes
from doa_tracking.types import STEP_S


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
    """(windows, channels, bins), whitened against the steady noise too."""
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
        return covariances((whitener @ np.ascontiguousarray(spectra.T)).T, self._hops, self._stride)

    def measure(self, spectra: NDArray, whitener: NDArray, noise: Noise, search: Search) -> Field:
        by_bin = whitener @ np.ascontiguousarray(spectra.T)
        packed = covariances(by_bin.T, self._hops, self._stride)
        # The spread of the covariances' eigenvalues shows the square of a plane wave's share of the power.
        shapes, traces, squares = trace_shapes(packed, TINY, _diffuse_purity(search, self.snapshots))
        diffuseness = np.array([1 - math.sqrt(min(max(each, 0), 1)) for each in squares.tolist()], np.float32)
        spectra = np.ascontiguousarray((noise.whitener @ by_bin).T)
        return Field(packed, shapes, traces, diffuseness, spectra, *summed_power(spectra, self._hops, 1e-6))


@lru_cache(maxsize=8)
def _diffuse_purity(search: Search, snapshots: float) -> NDArray:
    """Per bin, as so few snapshots show it."""
    return (search.diffuse_purity + 1 / snapshots) / (1 + search.diffuse_purity / snapshots)


def excess(power: NDArray, floor: NDArray) -> NDArray:
    """Per step, the mean log of the power over the floor, in the band that has most."""
    return band_excess(power, floor, BAND_BINS)


def activity(excess: float) -> float:
    return 0.5 + 0.5 * math.tanh(8 * (excess - 0.35))


def summary(power: NDArray, sound: Sound, noise_share: NDArray, diffuseness: NDArray) -> list[list[float]]:
    """Per step of the (steps, bins) `power` as recorded: diffuseness, activity, level and noise level."""
    levels, noises = power.sum(1), np.einsum("sf,sf->s", power, np.minimum(noise_share, 1))
    above = excess(sound.step_power, FLOOR + sound.leakage / 4)
    return [
        [diffuse, activity(over), 10 * math.log10(level + TINY), 10 * math.log10(noise + TINY)]
        for diffuse, over, level, noise in np.array([diffuseness, above, levels, noises]).T.tolist()
    ]


def step_power(spectra: NDArray, steps: int) -> NDArray:
    """(steps, bins): the mean over windows and channels."""
    return summed_power(spectra, len(spectra) // steps, 0.0)[1] / spectra.shape[1]
