"""What one array can do by itself: point a beam, or stand in for an ambisonic microphone."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import spherical_jn

from doa_tracking.estimators.stft import power
from doa_tracking.geometry import sphere_points, unit
from doa_tracking.rendering.framing import phasors
from doa_tracking.rig.microphones import Microphones

_HISS = 0.01  # assumed beside the diffuse field: it bounds how much a small array amplifies its own noise
_DIRECTIONS = 100
_DEAF = 0.01  # measured responses may be nil at some frequencies, and a beam must not undo that


class Beamformer:
    """Directions are unit vectors in the array's frame, and spectra are shaped (microphones, bins)."""

    def __init__(self, microphones: Microphones, frequencies: NDArray, speed_of_sound: float) -> None:
        self.microphones = microphones
        self._frequencies, self._speed_of_sound = frequencies, speed_of_sound
        self._wavenumbers = 2 * np.pi * frequencies / speed_of_sound

    def beam(self, spectra: NDArray, direction: NDArray) -> NDArray:
        """The hypercardioid of eq. 5 for ambisonics and A-format, and a superdirective beam for others."""
        encoder = self.microphones.first_order_encoder
        if encoder is None:
            return self.superdirective(self.whiten(spectra), direction)[0]
        return (np.append(1, 3 * direction) / 4 @ encoder).astype(np.float32) @ spectra

    def superdirective(self, whitened: NDArray, direction: NDArray) -> tuple[NDArray, NDArray]:
        """The beam that passes `direction` unchanged and the least of a diffuse field; and, per bin,
        the factor by which it raises the ratio of the two."""
        steering = self.whiten(self.steering(direction))
        directivity = power(steering).sum(axis=0)
        return (steering.conj() * whitened).sum(axis=0) / directivity, directivity

    def steering(self, direction: NDArray, distance: float = np.inf) -> NDArray:
        """The spectra of a unit wave. Its front is curved if the source's `distance` is known."""
        microphones = self.microphones
        if microphones.body:
            waves = microphones.steering(self._frequencies, direction[None], self._speed_of_sound)[:, 0]
            return (waves.T + _DEAF).astype(np.complex64)
        gains = (microphones.patterns @ np.append(1, direction)).astype(np.float32)
        leads = microphones.positions @ direction
        if distance < np.inf:
            leads = distance - np.linalg.norm(microphones.positions - distance * direction, axis=1)
        return gains[:, None] * phasors(np.outer(leads, self._wavenumbers))

    def whiten(self, spectra: NDArray) -> NDArray:
        """Mix the channels so that a diffuse field is independent and equally strong in each."""
        return (self._whitener * spectra).sum(axis=1)

    def first_order(self, spectra: NDArray) -> NDArray:
        """Pressure and its x, y, z dipoles (SN3D). An array that is not ambisonic gives its best fit."""
        encoder = self.microphones.first_order_encoder
        if encoder is None:
            return (self._fitted_encoder * spectra).sum(axis=1)
        return encoder.astype(np.float32) @ spectra

    @cached_property
    def _waves(self) -> NDArray:
        return self.microphones.steering(self._frequencies, sphere_points(_DIRECTIONS), self._speed_of_sound)

    @property
    def diffuse(self) -> NDArray:
        """A diffuse field's covariance, (bins, microphones, microphones), with hiss."""
        microphones = self.microphones
        covariance = microphones.diffuse_covariance(self._frequencies, self._speed_of_sound)
        covariance += _DEAF**2 * bool(microphones.body) * np.eye(len(microphones))
        return covariance * (1 + _HISS * np.eye(len(microphones)))

    @cached_property
    def _whitener(self) -> NDArray:
        return np.linalg.inv(np.linalg.cholesky(self.diffuse)).transpose(1, 2, 0).astype(np.complex64, "C")

    @cached_property
    def _fitted_encoder(self) -> NDArray:
        """Least squares over all directions, for an ambisonic microphone in place of the most central one."""
        weights = np.linalg.solve(self.diffuse.conj(), self._correlations())
        return weights.transpose(2, 1, 0).astype(np.complex64, "C")

    def _correlations(self) -> NDArray:
        """(bins, microphones, 4): of that microphone's channels with ours. A body has it at its centre."""
        if self.microphones.body:
            patterns = np.column_stack([np.ones(_DIRECTIONS), sphere_points(_DIRECTIONS)])
            return self._waves.conj().swapaxes(1, 2) @ patterns / _DIRECTIONS
        positions = self.microphones.positions
        offsets = positions - positions[np.linalg.norm(positions - positions.mean(axis=0), axis=1).argmin()]
        phase = np.outer(self._wavenumbers, np.linalg.norm(offsets, axis=1))[..., None]
        return np.concatenate([spherical_jn(0, phase), -1j * spherical_jn(1, phase) * unit(offsets)], axis=2)
