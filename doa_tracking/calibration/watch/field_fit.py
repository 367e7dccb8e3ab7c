"""How well an array's model explains its sound, as one plane wave and a diffuse field at each moment."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.spectra import Spectra, coherence, pair_phases, pairs_of
from doa_tracking.geometry import basis_about, from_angles, sphere_points
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_BAND_HZ = (250.0, 4800.0)
_OVER_FLOOR, _FAR_OVER_FLOOR = 3.0, 10.0
_COHERENT = 0.15  # squared; hiss alone gives a third of this
_LEAKAGE = 10**-4.5  # of the strongest bin: below it, a bin may hold only what a tone spills into it
_MIN_BINS = 12
_BASS_HZ, _MIN_BASS_BINS = 1200.0, 4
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


def has_bass(spectra: Spectra, bins: NDArray) -> bool:
    """Treble alone, such as a bird's, wraps its phases, and then fits many geometries by chance."""
    return bool((spectra.frequencies[bins] < _BASS_HZ).sum() >= _MIN_BASS_BINS)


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

    def misfit(self, microphones: Microphones, size: float = 1.0) -> float:
        """The share of the structure that is left unexplained, were the array larger by the factor `size`."""
        frequencies = size * self._frequencies
        waves = self._waves(microphones, frequencies)
        diffuse = self._features(microphones.diffuse_covariance(frequencies, self._speed))
        explained = _explained(self._heard, waves, diffuse, self._min_gains.astype(np.float32))
        return float(1 - explained.sum() / max((self._heard**2).sum(), 1e-30))

    def _waves(self, microphones: Microphones, frequencies: NDArray) -> NDArray:
        directions = fitted_directions(microphones)
        if self._directional or microphones.body or microphones.patterns[:, 1:].any():
            steering = microphones.steering(frequencies, directions, self._speed).astype(np.complex64)
            return self._features(steering[..., :, None] * steering[..., None, :].conj())
        return np.concatenate(pair_phases(microphones, frequencies, directions, self._speed), axis=-1)

    def _features(self, covariance: NDArray) -> NDArray:
        """Real vectors that hiss only shortens."""
        count = covariance.shape[-1]
        power = np.einsum("...mm->...m", covariance).real + np.float32(1e-30)
        first, second = pairs_of(count)
        pairs = covariance[..., first, second]
        if self._directional:
            total = power.sum(-1, keepdims=True)
            parts = [2**0.5 * pairs.real / total, 2**0.5 * pairs.imag / total, power / total - 1 / count]
        else:
            scale = 1 / np.sqrt(power[..., first]) / np.sqrt(power[..., second])
            parts = [pairs.real * scale, pairs.imag * scale]
        return np.concatenate(parts, axis=-1, dtype=np.float32)


def _explained(heard: NDArray, waves: NDArray, diffuse: NDArray, min_gains: NDArray) -> NDArray:
    """Per segment, the most that one of the `waves` explains, mixed with the `diffuse` field.

    These are features, shaped (bins, segments, features), (bins, directions, features) and (bins, features).
    """
    diffuse = diffuse[..., None]
    on_wave, on_diffuse = heard @ waves.swapaxes(1, 2), heard @ diffuse
    wave_norm, diffuse_norm = (waves**2).sum(-1)[:, None], (diffuse**2).sum(1, keepdims=True)
    overlap, least = (waves @ diffuse).swapaxes(1, 2), min_gains[:, None, None]
    explained = []
    for direct in _DIRECT_SHARES:  # all of these are shaped (bins, segments, directions)
        rest = 1 - direct
        norm = direct**2 * wave_norm + 2 * direct * rest * overlap + rest**2 * diffuse_norm
        match = direct * on_wave
        match += rest * on_diffuse
        gain = match / (norm + np.float32(1e-9))  # hiss lowers it
        np.clip(gain, least, 1, out=gain)
        match *= 2
        match -= gain * norm
        explained.append(np.einsum("bsd,bsd->sd", gain, match).max(1))
    return np.max(explained, axis=0)


def fitted_directions(microphones: Microphones) -> NDArray:
    return _directions(microphones.ambiguity) @ basis_about(microphones.axis)


@cache
def _directions(ambiguity: Ambiguity) -> NDArray:
    """About the array's axis, spread evenly over the delays that they cause."""
    if ambiguity is Ambiguity.CONE:
        return from_angles(0.0, np.arcsin(np.linspace(-1, 1, 61)))
    if ambiguity is Ambiguity.MIRROR:
        index = np.arange(_DIRECTIONS)
        radius = np.minimum(1.05 * np.sqrt(index / _DIRECTIONS), 1)  # with a ring on the horizon
        return from_angles(index * np.pi * (3 - np.sqrt(5)), np.arccos(radius))
    return sphere_points(2 * _DIRECTIONS)
