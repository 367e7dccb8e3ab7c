"""How well an array's model explains its sound, as one plane wave and a diffuse field at each moment."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.spectra import Spectra, coherence
from doa_tracking.geometry import basis_about, from_angles, sphere_points
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_BAND_HZ = (250.0, 4800.0)
_OVER_FLOOR, _FAR_OVER_FLOOR = 3.0, 10.0
_COHERENT = 0.15  # squared; hiss alone gives a third of this
_LEAKAGE = 10**-4.5  # of the strongest bin: below it, a bin may hold only what a tone spills into it
_MIN_BINS = 12
_MAX_SEGMENTS = 12
_SPACED_BINS, _COINCIDENT_BANDS = 20, 8
_DIRECTIONS = 200
_DIRECT_SHARES = np.array([0.05, 0.2, 0.35, 0.5, 0.7, 0.9, 1.0], np.float32)


def sounding_bins(spectra: Spectra, steady: bool = True) -> NDArray:
    """The bins that hold more than hiss; none if they are too few to show a shape, as for a tone.

    Without `steady`, only sound that rises far above the floor counts.
    """
    segments, count = spectra.loudest, spectra.covariance.shape[1]
    if not len(segments) or count < 2:
        return np.zeros(0, int)
    power, floor = spectra.levels
    found = power > (_OVER_FLOOR if steady else _FAR_OVER_FLOOR) * floor
    if steady:
        found |= ((np.abs(coherence(segments)) ** 2).sum((2, 3)).mean(0) - count) > _COHERENT * count * (
            count - 1
        )
    found &= (spectra.frequencies >= _BAND_HZ[0]) & (spectra.frequencies <= _BAND_HZ[1])
    found &= power > _LEAKAGE * power.max()
    bins = np.flatnonzero(found)
    return bins if len(bins) >= _MIN_BINS else bins[:0]


class FieldFit:
    """Spaced microphones are judged by their coherences, so gains do not matter. `directional` ones hear
    by their levels, and are judged by their covariances."""

    def __init__(self, spectra: Spectra, bins: NDArray, speed: float, directional: bool = False) -> None:
        self._speed, self._directional = speed, directional
        segments = spectra.loudest[:_MAX_SEGMENTS]
        if directional:
            power, floor = spectra.levels
            bands = np.array_split(bins, min(len(bins) // 3, _COINCIDENT_BANDS))
            self._frequencies = np.array([spectra.frequencies[band].mean() for band in bands])
            self._heard = np.array([self._features(segments[:, band]).mean(1) for band in bands])
            # Hiss alone would turn one ambisonic level into another, so only the floor may pass for it.
            self._min_gains = np.array([1 - (floor / power)[band].mean() for band in bands]).clip(0)
        else:
            wanted = np.geomspace(spectra.frequencies[bins[0]], spectra.frequencies[bins[-1]], _SPACED_BINS)
            bins = bins[np.unique(np.abs(spectra.frequencies[bins] - wanted[:, None]).argmin(1))]
            self._frequencies = spectra.frequencies[bins]
            self._heard = self._features(segments[:, bins].swapaxes(0, 1))
            self._min_gains = np.zeros(len(bins))
        self.structure = float((self._heard**2).sum(-1).mean())
        """How far the sound is from hiss."""

    def misfit(self, microphones: Microphones) -> float:
        """The share of the structure that is left unexplained."""
        steering = microphones.steering(self._frequencies, _directions(microphones), self._speed)
        steering = steering.astype(np.complex64)
        waves = self._features(steering[..., :, None] * steering[..., None, :].conj())
        diffuse = self._features(microphones.diffuse_covariance(self._frequencies, self._speed))[..., None]
        on_wave, on_diffuse = self._heard @ waves.swapaxes(1, 2), self._heard @ diffuse
        wave_norm, diffuse_norm = (waves**2).sum(-1)[:, None], (diffuse**2).sum(1, keepdims=True)
        overlap = (waves @ diffuse).swapaxes(1, 2)
        min_gains = self._min_gains.astype(np.float32)[:, None, None]
        explained = []
        for direct in _DIRECT_SHARES:  # all of these are shaped (bins, segments, directions)
            rest = 1 - direct
            norm = direct**2 * wave_norm + 2 * direct * rest * overlap + rest**2 * diffuse_norm
            match = direct * on_wave + rest * on_diffuse
            gain = np.minimum(np.maximum(match / (norm + np.float32(1e-9)), min_gains), 1)  # hiss lowers it
            explained.append((gain * (2 * match - gain * norm)).sum(0).max(1))
        return float(1 - np.max(explained, axis=0).sum() / max((self._heard**2).sum(), 1e-30))

    def _features(self, covariance: NDArray) -> NDArray:
        """Real vectors that hiss only shortens."""
        count = covariance.shape[-1]
        power = np.einsum("...mm->...m", covariance).real + np.float32(1e-30)
        first, second = np.triu_indices(count, 1)
        pairs = covariance[..., first, second]
        if self._directional:
            total = power.sum(-1, keepdims=True)
            parts = [2**0.5 * pairs.real / total, 2**0.5 * pairs.imag / total, power / total - 1 / count]
        else:
            scale = np.sqrt(power)
            pairs = pairs / scale[..., first] / scale[..., second]
            parts = [pairs.real, pairs.imag]
        return np.concatenate(parts, axis=-1, dtype=np.float32)


def _directions(microphones: Microphones) -> NDArray:
    """Spread evenly over the delays that they cause."""
    if microphones.ambiguity is Ambiguity.CONE:
        local = from_angles(0.0, np.arcsin(np.linspace(-1, 1, 61)))
    elif microphones.ambiguity is Ambiguity.MIRROR:
        index = np.arange(_DIRECTIONS)
        radius = np.minimum(1.05 * np.sqrt(index / _DIRECTIONS), 1)  # with a ring on the horizon
        local = from_angles(index * np.pi * (3 - np.sqrt(5)), np.arccos(radius))
    else:
        local = sphere_points(2 * _DIRECTIONS)
    return local @ basis_about(microphones.axis)
