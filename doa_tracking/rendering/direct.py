"""A source's direct sound, from the arrays around it (section 2.2 of the paper)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.simplex import barycentric
from doa_tracking.rendering.tracked_sources import TrackedSource

MAX_GAIN = 4.0
"""+12 dB."""
_ALIGNMENT_ORDER = 1.0  # α of eq. 10
_MIN_ALIGNMENT = 1e-3  # keeps eq. 6 defined when the only array is right behind the source


def array_weights(moment: Moment, source: TrackedSource, listener: NDArray | None = None) -> NDArray:
    """Eq. 6, for each station. With no listener, no side of the source is favoured."""
    if source.array or not moment.stations:
        return moment.hears(source).astype(float)
    weights = barycentric(moment.positions, source.point)
    if listener is not None:
        alignment = source.seen_from(moment.positions)[0] @ source.seen_from(listener)[0]
        weights = weights * np.maximum((1 + alignment) / 2, _MIN_ALIGNMENT) ** _ALIGNMENT_ORDER
    return np.sqrt(weights / weights.sum())


def direct_signal(
    moment: Moment, source: TrackedSource, weights: NDArray, distance: float = 0.0
) -> NDArray | float:
    """Eq. 11: the spectrum of the beams, each delayed to arrive at `distance` from the source."""
    distances = source.seen_from(moment.positions)[1]
    total: NDArray | float = 0.0
    for index in np.flatnonzero(weights):
        station = moment.stations[index]
        spectra = moment.spectra(station, 0.0 if source.array else distances[index] - distance)
        beam = station.beamformer.beam(spectra, station.direction_of(source))
        total = total + float(weights[index]) * beam
    return total


def distance_gain(moment: Moment, source: TrackedSource, weights: NDArray, distance: float) -> float:
    """Eq. 12."""
    return min(MAX_GAIN, float(weights @ source.seen_from(moment.positions)[1]) / max(distance, 1e-6))
