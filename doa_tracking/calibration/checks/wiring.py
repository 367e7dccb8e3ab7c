"""Polarity and order of the channels, as far as one array can hear them by itself."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.checks.channel_order import OrderFit
from doa_tracking.calibration.findings import Finding, name_channels, rewired
from doa_tracking.calibration.spectra import Spectra, coherence
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig

_LOW_HZ = 800.0
_MIN_AGREEMENT = 0.2
_MIN_SEGMENTS = 4


def wiring_faults(
    array: ArrayConfig,
    spectra: Spectra,
    kept: NDArray,
    speed: float,
    quick: bool = False,
    ordered: bool = True,
) -> Iterator[Finding]:
    """`array` has the microphones that are `kept` of those in `spectra`. For `quick`, see `OrderFit`.

    Unless `ordered`, the sound is too narrow to show an order.
    """
    microphones = array.microphones
    assert microphones is not None
    covariance, segments = (part[..., kept[:, None], kept] for part in (spectra.covariance, spectra.loudest))
    if not microphones.patterns[:, 0].all():
        return
    signs = polarities(microphones, spectra.frequencies, covariance, speed)
    if (signs < 0).any():
        inverted = np.flatnonzero(signs < 0)
        text = f"{name_channels(array, inverted)}: inverted polarity."
        if 2 * len(inverted) == len(signs):
            text += " Or that of all the others, which sounds the same and has the same mend."
        array = dataclasses.replace(array, gains=tuple((signs * array.gains).tolist()))
        yield Finding(text, array)
    if ordered and len(segments) >= _MIN_SEGMENTS and len(kept) > 2 and not microphones.patterns[:, 1:].any():
        order = OrderFit(
            microphones, spectra.frequencies, segments * np.outer(signs, signs), speed
        ).better_order(quick)
        if order is not None:
            yield Finding(
                f"{name_channels(array, np.flatnonzero(order != np.arange(len(order))))}: another order fits"
                " the sound better. Alone, an array cannot tell it from an order that only turns or mirrors"
                " its shape; this one moves the fewest channels.",
                rewired(array, order.tolist()),
            )


def polarities(microphones: Microphones, frequencies: NDArray, covariance: NDArray, speed: float) -> NDArray:
    """-1 for the minority that is inverted. Closer than a quarter wavelength, any sound is in phase."""
    distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
    in_phase = frequencies[:, None, None] < np.minimum(speed / (5 * distances + 1e-9), _LOW_HZ)
    in_phase &= distances > 0
    agreement = (coherence(covariance).real * in_phase).sum(0) / np.maximum(in_phase.sum(0), 1)
    camps = np.linalg.eigh(agreement)[1][:, -1]
    clear = (np.abs(camps) > 0.01) & (np.abs(agreement).max(1) > _MIN_AGREEMENT)
    sides = np.sign(camps) * clear
    majority = np.sign(sides.sum()) or sides[np.abs(sides).argmax()]
    return np.where(sides * majority < 0, -1.0, 1.0)
