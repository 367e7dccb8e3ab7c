"""The scene as a listener anywhere in the room would hear it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.stft import power
from doa_tracking.geometry import Pose
from doa_tracking.harmonics import degrees
from doa_tracking.rendering import residual
from doa_tracking.rendering.ambisonics import encoder, rotation_matrix
from doa_tracking.rendering.binaural import BinauralDecoder, Head
from doa_tracking.rendering.direct import array_weights, direct_signal, distance_gain
from doa_tracking.rendering.framing import Framing, OverlapAdd
from doa_tracking.rendering.playhead import FADE_S, Moment
from doa_tracking.rendering.simplex import barycentric
from doa_tracking.rendering.tracked_sources import TrackedSource

METHODS = ("tracked", "vlo", "vbip")
_HOP_S = 0.02
_HEAD_RADIUS_M = 0.1
_PAUSE_GAIN = 0.25  # the beam at a silent source holds only the room and the other sources
_RMS_S = 0.1
_PEAK_S = 10.0
_LOUD = 0.3  # the threshold of eq. 21, as a share of the source's recent peak


@dataclass
class _Level:
    """A source's moving power (eq. 22). Its peak stands in for the paper's pre-computed threshold."""

    power: float = 0.0
    peak: float = 1e-24
    activity: float = 1.0

    def update(self, spectrum: NDArray, active: bool) -> None:
        self.power += (float(power(spectrum).sum()) - self.power) * _HOP_S / _RMS_S
        self.peak = max(self.peak * (1 - _HOP_S / _PEAK_S), self.power, _Level.peak)
        self.activity = 1.0 if active else max(self.activity - _HOP_S / FADE_S, _PAUSE_GAIN)

    @property
    def loudness(self) -> float:
        return min((self.power / self.peak) ** 0.5 / _LOUD, 1.0) * self.activity


class Renderer:
    """Gives AmbiX of `order` in the listener's frame, or with a `head`, the left and the right ear."""

    def __init__(
        self, sample_rate: int, order: int, method: str = METHODS[0], head: Head | None = None
    ) -> None:
        self.framing = Framing.every(_HOP_S, sample_rate)
        self.channels = 2 if head else (order + 1) ** 2
        self._order, self._method = order, method
        self._decoder = BinauralDecoder(head, order, sample_rate) if head else None
        self._output = OverlapAdd()
        self._levels: dict[int, _Level] = {}

    def __call__(self, moment: Moment, listener: Pose) -> NDArray:
        """The hop that ends at the moment, shaped (samples, channels)."""
        spectra: NDArray = np.zeros(((self._order + 1) ** 2, len(self.framing.frequencies)), np.complex64)
        if moment.stations:
            signals, gains = (self._blend if self._method == "vbip" else self._objects)(
                moment, listener.position
            )
            turned = rotation_matrix(self._order, listener.rotation.T) @ gains
            spectra = (turned.astype(np.float32) @ signals.view(np.float32)).view(np.complex64)
        samples = self._output.add(spectra)
        return (self._decoder(samples) if self._decoder else samples).T

    def _objects(self, moment: Moment, listener: NDArray) -> tuple[NDArray, NDArray]:
        """Virtual loudspeakers and direct sounds: their spectra, and their gains in the world's axes."""
        sources = moment.sources if self._method == "tracked" else ()
        self._levels = {source.id: self._levels.get(source.id) or _Level() for source in sources}
        directs = [self._direct(moment, source, listener) for source in sources]
        loudness = [(source, source.fade * self._levels[source.id].loudness) for source in sources]
        directions, gains = residual.loudspeakers(moment, listener, loudness)
        room = residual.capsule_signals(
            np.array([s.beamformer.first_order(moment.spectra(s)) for s in moment.stations])
        )

        seen = [source.seen_from(listener) for source in sources]
        encoders = encoder(self._order, np.vstack([directions, *(direction for direction, _ in seen)]))
        encoders[:, : len(gains)] *= gains
        for column, (_, distance) in enumerate(seen, len(gains)):
            # A source inside the head has no direction, so walking through one makes no jump.
            encoders[:, column] *= min(distance / _HEAD_RADIUS_M, 1.0) ** degrees(self._order)
        return np.vstack([room, *directs]).astype(np.complex64, "C", copy=False), encoders

    def _direct(self, moment: Moment, source: TrackedSource, listener: NDArray) -> NDArray:
        distance = float(source.seen_from(listener)[1])
        weights = array_weights(moment, source, listener)
        spectrum = np.broadcast_to(
            direct_signal(moment, source, weights, distance), len(self.framing.frequencies)
        )
        level = self._levels[source.id]
        level.update(spectrum, source.active)
        return spectrum * (source.fade * level.activity * distance_gain(moment, source, weights, distance))

    def _blend(self, moment: Moment, listener: NDArray) -> tuple[NDArray, NDArray]:
        """Vector-based intensity panning of the first-order recordings around the listener."""
        weights = np.sqrt(barycentric(moment.positions, listener))
        signals, gains = [], []
        for index in np.flatnonzero(weights):
            station = moment.stations[index]
            signals.append(station.beamformer.first_order(moment.spectra(station)))
            to_world = np.zeros(((self._order + 1) ** 2, 4))
            to_world[0, 0], to_world[1:4, 1:] = 1, station.pose.rotation[[1, 2, 0]]
            gains.append(weights[index] * to_world)
        return np.vstack(signals), np.hstack(gains)
