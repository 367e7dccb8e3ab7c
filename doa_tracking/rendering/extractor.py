"""One signal per source."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rendering.beam_target import BeamTarget
from doa_tracking.rendering.direct import array_weights, direct_signal
from doa_tracking.rendering.framing import Framing, OverlapAdd
from doa_tracking.rendering.masking import Masker
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.tracked_sources import TrackedSource

METHODS = ("direct", "masked")
_HOP_S = 0.04  # frames of 80 ms resolve the harmonics of a voice
_SWITCH_RATIO = 0.8


@dataclass
class _Voice:
    output: OverlapAdd = field(default_factory=OverlapAdd)
    array: str = ""


class Extractor:
    """A sample's time is when the source made it, so the signal is a little ahead of the recordings.

    "direct" is the paper's direct signal. "masked" is the superdirective beam of the nearest array,
    times the source's share of each bin.
    """

    needs_cleaning = False

    def __init__(self, sample_rate: int, method: str = METHODS[0]) -> None:
        self.framing = Framing.every(_HOP_S, sample_rate)
        self.target: BeamTarget | None = None
        """What the signal with the id `BEAM_ID` listens to. It gets no mask."""
        self._masker = Masker(self.framing) if method == "masked" else None
        self._voices: dict[int, _Voice] = {}

    def __call__(self, moment: Moment) -> dict[int, NDArray]:
        """By id, the hop of samples that ends at the moment."""
        shares = dict(zip(moment.sources, self.shares(moment), strict=True))
        if self.target:
            shares.update(dict.fromkeys(self.target.sources(moment), np.ones(len(self.framing.frequencies))))
        self._voices = {source.id: self._voices.get(source.id) or _Voice() for source in shares}
        return {
            source.id: self._voices[source.id].output.add(source.fade * share * self._beam(moment, source))
            for source, share in shares.items()
        }

    def shares(self, moment: Moment) -> NDArray:
        """The gain of each source in each bin: the only part that depends on the sound."""
        if self._masker and moment.sources and moment.stations:
            return self._masker(moment)
        return np.ones((len(moment.sources), len(self.framing.frequencies)), np.float32)

    def _beam(self, moment: Moment, source: TrackedSource) -> NDArray | float:
        if not self._masker:
            return direct_signal(moment, source, array_weights(moment, source))
        voice, distances = self._voices[source.id], moment.distances(source)
        if not np.isfinite(distances).any():
            return 0.0
        # Each array colours the sound, so only a clearly nearer one takes over.
        bonus = [_SWITCH_RATIO if station.name == voice.array else 1.0 for station in moment.stations]
        nearest = int(np.argmin(distances * bonus))
        station = moment.stations[nearest]
        voice.array = station.name
        spectra = moment.spectra(station, 0.0 if source.array else distances[nearest])
        beamformer = station.beamformer
        return beamformer.superdirective(beamformer.whiten(spectra), station.direction_of(source))[0]
