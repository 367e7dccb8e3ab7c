"""How well an array's model explains its reverberation, as a diffuse field and what is left of one wave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.spectra import Spectra, coherence, pair_phases, pairs_of
from doa_tracking.calibration.watch.field_fit import fitted_directions
from doa_tracking.rig.microphones import Microphones

_BAND_HZ = (150.0, 4800.0)
_MIN_WINDOWS, _ENOUGH_WINDOWS = 20, 100  # in a bin
_MIN_BINS, _MAX_BINS = 12, 40
_MIN_SLOPE = 0.1  # of the strongest: along its other axes, an array is deaf


class Explained(NamedTuple):
    misfit: float
    """The mean squared error of a coherence."""
    diffuse: float
    """The share of the sound that is diffuse."""


class TailFit:
    def __init__(self, spectra: Spectra, speed: float) -> None:
        frequencies, windows = spectra.frequencies, spectra.tails.windows
        bins = np.flatnonzero(
            (windows >= _MIN_WINDOWS) & (frequencies > _BAND_HZ[0]) & (frequencies < _BAND_HZ[1])
        )
        self.usable = len(bins) >= _MIN_BINS
        bins = bins[:: 1 + max(len(bins) - 1, 0) // _MAX_BINS]
        self.frequencies, self._speed = frequencies[bins], speed
        self.pairs = first, second = pairs_of(spectra.covariance.shape[1])
        self.heard = coherence(spectra.reverberation[bins])[:, first, second]
        weights = 1 / (1 + _ENOUGH_WINDOWS / windows[bins])
        self.weights = weights / max(weights.sum() * len(first), 1e-9)

    def diffuse(self, microphones: Microphones, size: float = 1.0) -> NDArray:
        """The (bins, pairs) coherences of a diffuse field."""
        return coherence(microphones.diffuse_covariance(size * self.frequencies, self._speed))[
            :, self.pairs[0], self.pairs[1]
        ]

    def explain(
        self,
        microphones: Microphones,
        size: float = 1.0,
        delays: NDArray | None = None,
        lopsided: bool = False,
    ) -> Explained:
        """Were the array larger by the factor `size`, and its channels late by `delays`, in seconds.

        If `lopsided`, the reverberation may be louder from any one side at no cost, as it is in real rooms.
        """
        first, second = self.pairs
        heard = self.heard
        if delays is not None:
            heard = heard * np.exp(2j * np.pi * np.outer(self.frequencies, delays[first] - delays[second]))
        scale = np.sqrt(self.weights)[:, None]
        heard, diffuse = (_flat(scale * each) for each in (heard, self.diffuse(microphones, size)))
        waves = _flat(scale * self._waves(microphones, size))
        if lopsided:
            slopes = _slopes(waves, fitted_directions(microphones))
            heard, diffuse, waves = (each - each @ slopes.T @ slopes for each in (heard, diffuse, waves))
        # Least squares for each direction, with no negative share and no more than the whole.
        on_diffuse, on_wave, overlap = heard @ diffuse, waves @ heard, waves @ diffuse
        diffuse_norm, wave_norm = diffuse @ diffuse, (waves**2).sum(1)
        direct = (on_wave * diffuse_norm - on_diffuse * overlap) / (
            wave_norm * diffuse_norm - overlap**2 + 1e-9
        )
        direct = direct.clip(0, 1)
        rest = np.clip((on_diffuse - direct * overlap) / diffuse_norm, 0, 1 - direct)
        direct = np.clip((on_wave - rest * overlap) / wave_norm, 0, 1 - rest)
        errors = rest**2 * diffuse_norm + direct**2 * wave_norm + 2 * rest * direct * overlap
        errors += heard @ heard - 2 * (rest * on_diffuse + direct * on_wave)
        best = errors.argmin()
        return Explained(float(errors[best]), float(rest[best]))

    def _waves(self, microphones: Microphones, size: float) -> NDArray:
        """(directions, bins, pairs)."""
        frequencies, directions = size * self.frequencies, fitted_directions(microphones)
        if microphones.body:
            steering = np.exp(1j * np.angle(microphones.steering(frequencies, directions, self._speed)))
            return (steering[..., self.pairs[0]] * steering[..., self.pairs[1]].conj()).swapaxes(0, 1)
        real, imaginary = pair_phases(microphones, frequencies, directions, self._speed)
        return (real + 1j * imaginary).swapaxes(0, 1)


def _slopes(waves: NDArray, directions: NDArray) -> NDArray:
    """An orthonormal basis for the fields whose power varies as the cosine to some axis."""
    _, strengths, basis = np.linalg.svd((directions - directions.mean(0)).T @ waves, full_matrices=False)
    return basis[strengths > _MIN_SLOPE * strengths[0]]


def _flat(values: NDArray) -> NDArray:
    """The last two axes as one real one."""
    return np.ascontiguousarray(values, np.complex64).reshape(*values.shape[:-2], -1).view(np.float32)
