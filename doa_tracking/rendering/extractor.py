"""One signal per source."""

from __future__ import annotations

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.rendering.direct import array_weights, direct_signal
from doa_tracking.rendering.frames import Framing, OverlapAdd
from doa_tracking.rendering.masking import Masker
from doa_tracking.rendering.playhead import Moment

METHODS = ("direct", "masked")
_HOP_S = 0.04  # frames of 80 ms resolve the harmonics of a voice


class Extractor:
    """A sample's time is when the source made it, so the signal is a little ahead of the recordings."""

    def __init__(self, sample_rate: int, method: str = METHODS[0]) -> None:
        self.framing = Framing.every(_HOP_S, sample_rate)
        self._spectra = Masker(self.framing) if method == "masked" else _direct_signals
        self._outputs: dict[int, OverlapAdd] = {}

    def __call__(self, moment: Moment) -> dict[int, Array]:
        """By id, the hop of samples that ends at the moment."""
        self._outputs = {source.id: self._outputs.get(source.id) or OverlapAdd() for source in moment.sources}
        bins = len(self.framing.frequencies)
        return {
            source.id: self._outputs[source.id].add(np.broadcast_to(source.fade * spectrum, bins))
            for source, spectrum in zip(moment.sources, self._spectra(moment), strict=True)
        }


def _direct_signals(moment: Moment) -> list[Array | float]:
    return [direct_signal(moment, source, array_weights(moment, source)) for source in moment.sources]
