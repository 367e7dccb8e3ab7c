"""Which channels are silent, unrelated to the rest, or copies of each other."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.spectra import Spectra, coherence
from doa_tracking.frontend.copies import copies_in_a_recording
from doa_tracking.rig.microphones import Microphones

SILENT_POWER = 1e-13
UNRELATED = 0.2

_DEAD_RATIO = 1e-3
_RELATED = 0.6
_PAUSE = 0.1


def powers(spectra: Spectra) -> NDArray:
    return np.einsum("fmm->m", spectra.covariance).real


def silent(spectra: Spectra) -> NDArray:
    levels = powers(spectra)
    usual = np.sort(levels)[-2 if len(levels) > 2 else -1]
    return levels < max(_DEAD_RATIO * usual, SILENT_POWER * spectra.segments)


def likeness(spectra: Spectra) -> NDArray:
    """Per channel, how like its likest it is: in waveform, in the best band, or in level."""
    bands = np.array_split(np.abs(coherence(spectra.covariance)), 12)
    pairs = np.max([*(band.mean(0) for band in bands), spectra.kinship], axis=0)
    return (pairs - np.eye(len(pairs))).max(1)


def unrelated(microphones: Microphones | None, spectra: Spectra) -> NDArray:
    alike = likeness(spectra)
    if microphones and not microphones.patterns[:, 0].all():
        # Steady sound leaves a dipole unrelated to the rest. It takes speech to tell.
        others = (spectra.kinship - np.eye(len(alike))).max(1)
        return (alike < UNRELATED) & ((others > _RELATED).sum() >= 2)
    return (alike < UNRELATED) & ((alike > 2 * UNRELATED).sum() >= 2)


def copies(spectra: Spectra) -> NDArray:
    """Which pairs hold one signal, at any gain."""
    pauses = np.einsum("fmm->", spectra.quietest).real * spectra.segments < _PAUSE * powers(spectra).sum()
    return copies_in_a_recording(
        coherence(spectra.covariance), coherence(spectra.quietest) if pauses else None
    )
