"""One array's frames, made ready for separation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.stft import power
from doa_tracking.rendering.beams import Beamformer
from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.guided.dereverberation import Dereverberator
from doa_tracking.rendering.guided.matrices import TINY, adjoint, as_real
from doa_tracking.rendering.playhead import Station

_MAX_CHANNELS = 8
_HISS = 0.01  # on top of the beamformer's, for microphones that differ a little
_MAX_DEREVERBERATED_HZ = 4000.0  # above, rooms ring briefly


@dataclass(frozen=True, eq=False)
class Frames:
    spectra: NDArray
    """(bins, channels, frames)."""
    powers: NDArray
    """(bins, frames), summed over the channels."""
    products: NDArray
    """(bins, frames, ...): each frame's outer product at a power of 1, as a real row."""


class View:
    """Mixes the working microphones into a few channels, in which a diffuse field is white."""

    def __init__(self, station: Station, working: tuple[int, ...], framing: Framing, speed: float) -> None:
        self.working, self._framing = working, framing
        microphones = station.beamformer.microphones.select(working)
        self._beamformer = Beamformer(microphones, framing.frequencies, speed)
        values, vectors = np.linalg.eigh(self._beamformer.diffuse * (1 + _HISS * np.eye(len(working))))
        whitener = adjoint(vectors / np.sqrt(values)[:, None])[:, -_MAX_CHANNELS:]
        self._whitener = whitener.astype(np.complex64, "C")
        self.bins, self.channels = whitener.shape[:2]
        self._low = int(np.searchsorted(framing.frequencies, _MAX_DEREVERBERATED_HZ))
        self._dereverberator = Dereverberator(self._low, self.channels)

    def steering(self, direction: NDArray, distance: float) -> NDArray:
        """(bins, channels)."""
        return np.einsum("fcm,mf->fc", self._whitener, self._beamformer.steering(direction, distance))

    def frames(self, station: Station, t: float, turn: float) -> Frames:
        """Once for each moment. `turn` is how far the sources have turned since the last, in radians."""
        heard = station.stream.frames(t)[:, list(self.working)]
        spectra = self._whitener @ np.ascontiguousarray(heard.T)
        spectra[: self._low] = self._dereverberator(spectra[: self._low], self._framing.hop_s, turn)
        powers = power(spectra).sum(axis=1) + TINY
        units = np.ascontiguousarray(spectra.swapaxes(1, 2)) * powers[..., None] ** -0.5
        return Frames(spectra, powers, as_real(np.einsum("ftc,ftd->ftcd", units, units.conj())))
