"""When two channels hold one signal. Real microphones differ at high frequencies, if only in their hiss.

Both tests bound the share of that power which a pair does not have in common. One step is too short
to set it as low as a whole recording allows.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit

_IN_A_STEP = 0.0199
_IDENTICAL, _OVERALL, _IN_PAUSES = 1e-6, 0.005, 0.02


def copies_in_steps(cells: NDArray) -> NDArray:
    """(cells, channels, channels), from (channels, cells, samples)."""
    high = unit(np.diff(cells).transpose(1, 0, 2))
    return 1 - (high @ high.transpose(0, 2, 1)) ** 2 < _IN_A_STEP


def copies_in_a_recording(coherence: NDArray, coherence_in_pauses: NDArray | None) -> NDArray:
    """(channels, channels), from (bins, channels, channels) coherences. Some recordings have no pause."""
    overall = _unshared(coherence)
    if coherence_in_pauses is None:
        return overall < _IDENTICAL
    return (overall < _IDENTICAL) | ((overall < _OVERALL) & (_unshared(coherence_in_pauses) < _IN_PAUSES))


def _unshared(coherence: NDArray) -> NDArray:
    return 1 - np.median(coherence[len(coherence) // 4 :].real ** 2, axis=0)
