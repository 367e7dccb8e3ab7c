"""What reaches several channels by wire, and not through the air."""

from __future__ import annotations

import numpy as np

from doa_tracking.calibration.checks import channel_likeness
from doa_tracking.calibration.findings import Finding, name_channels
from doa_tracking.calibration.spectra import Spectra, coherence
from doa_tracking.rig.model import ArrayConfig

_HIGH_HZ = 2000.0
_MIN_SHARED, _MIN_OVER_DIFFUSE = 0.2, 0.15
_MAX_RISE = 0.1
_WINDOWS = 30  # in a segment
_MAX_RIPPLE = 1.35  # times that of chance


def copy_fault(array: ArrayConfig, spectra: Spectra, kept: list[int]) -> Finding | None:
    """In both functions, `spectra` holds the microphones that are `kept`."""
    pairs = channel_likeness.copies(spectra)
    group = np.flatnonzero(pairs[pairs.sum(1).argmax()])
    if len(group) < 2:
        return None
    who = (
        "all its channels"
        if len(group) == len(array.channels)
        else name_channels(array, np.array(kept)[group])
    )
    return Finding(
        f"{who} are duplicates: copies of the same signal, which hold no direction. Record from the card"
        " itself (`hw:`), not through a sound server, and with the firmware that sends the raw microphones."
    )


def electrical_fault(array: ArrayConfig, spectra: Spectra, kept: list[int], speed: float) -> Finding | None:
    """Such noise is in phase on all channels at every frequency, even in the pauses.

    A steady source that is equally far from all microphones differs only by the ripple of its reflections.
    """
    assert array.microphones is not None
    high = spectra.frequencies > _HIGH_HZ
    first, second = np.triu_indices(len(kept), 1)
    signs = np.sign(array.gains)[kept]  # undone, as the noise enters after the microphones
    heard = (coherence(spectra.floor[high]) * np.outer(signs, signs))[:, first, second]
    shared = heard.real.mean(0)
    if shared.min() < _MIN_SHARED:
        return None
    # With no pause, the floor is a talker's quiet moments. Those are no more in phase than the loud ones.
    overall = (coherence(spectra.covariance[high]) * np.outer(signs, signs))[:, first, second].real.mean()
    if overall > shared.mean() + _MAX_RISE:
        return None
    diffuse = array.microphones.select(kept).diffuse_covariance(spectra.frequencies[high], speed)
    over_diffuse = (shared - coherence(diffuse)[:, first, second].real.mean(0)).max()
    by_chance = ((1 - heard.real**2) / (2 * _WINDOWS)).mean()
    if over_diffuse < _MIN_OVER_DIFFUSE or (heard.imag**2).mean() > _MAX_RIPPLE**2 * by_chance:
        return None
    return Finding(
        "its channels share a steady noise with no delay between them, which may be tracked as a source."
        " Unless a machine stands square in front of the array, that is electrical noise: try another power"
        " supply or USB port. Until then, write `estimator: {steady: false}`."
    )
