"""Polarity and order of the channels, as far as one array can hear them by itself."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from doa_tracking.calibration.findings import Finding, name_channels, rewired
from doa_tracking.calibration.order import OrderFit
from doa_tracking.calibration.spectra import Spectra, coherence
from doa_tracking.estimators.stft import decibels
from doa_tracking.geometry import Array
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.rig.presets import PRESETS

_LOW_HZ = 800.0
_LEAST_AGREEMENT = 0.2
_FEWEST_SEGMENTS = 4
_BALANCE_HZ = (300.0, 3000.0)
_BALANCED_DB, _UNBALANCED_DB = 1.0, 2.0
_OVER_FLOOR = 3.0
_B_FORMATS = ("ambix", "fuma", "ambix_n3d")


def wiring_faults(array: ArrayConfig, spectra: Spectra, kept: Array, speed: float) -> Iterator[Finding]:
    """`array` has the microphones that are `kept` of those in `spectra`."""
    microphones = array.microphones
    assert microphones is not None
    covariance, segments = (part[..., kept[:, None], kept] for part in (spectra.covariance, spectra.loudest))
    if not microphones.patterns[:, 0].all():
        yield from _format_faults(array, spectra)
        return
    signs = polarities(microphones, spectra.frequencies, covariance, speed)
    if (signs < 0).any():
        inverted = np.flatnonzero(signs < 0)
        text = f"{name_channels(array, inverted)}: inverted polarity."
        if 2 * len(inverted) == len(signs):
            text += " Or that of all the others, which sounds the same and has the same mend."
        array = dataclasses.replace(array, gains=tuple((signs * array.gains).tolist()))
        yield Finding(text, array)
    if len(segments) >= _FEWEST_SEGMENTS and len(kept) > 2 and not microphones.patterns[:, 1:].any():
        order = OrderFit(
            microphones, spectra.frequencies, segments * np.outer(signs, signs), speed
        ).better_order()
        if order is not None:
            yield Finding(
                f"{name_channels(array, np.flatnonzero(order != np.arange(len(order))))}: another order fits"
                " the sound better. Alone, an array cannot tell it from an order that only turns or mirrors"
                " its shape; this one moves the fewest channels.",
                rewired(array, order.tolist()),
            )


def polarities(microphones: Microphones, frequencies: Array, covariance: Array, speed: float) -> Array:
    """-1 for the minority that is inverted. Closer than a quarter wavelength, any sound is in phase."""
    distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
    in_phase = frequencies[:, None, None] < np.minimum(speed / (5 * distances + 1e-9), _LOW_HZ)
    in_phase &= distances > 0
    agreement = (coherence(covariance).real * in_phase).sum(0) / np.maximum(in_phase.sum(0), 1)
    camps = np.linalg.eigh(agreement)[1][:, -1]
    clear = (np.abs(camps) > 0.01) & (np.abs(agreement).max(1) > _LEAST_AGREEMENT)
    sides = np.sign(camps) * clear
    majority = np.sign(sides.sum()) or sides[np.abs(sides).argmax()]
    return np.where(sides * majority < 0, -1.0, 1.0)


def _format_faults(array: ArrayConfig, spectra: Spectra) -> Iterator[Finding]:
    """In any far field, ambisonic X, Y and Z together hold a fixed multiple of the power in W."""
    if spectra.segments < _FEWEST_SEGMENTS or array.preset not in _B_FORMATS:
        return
    band = (spectra.frequencies > _BALANCE_HZ[0]) & (spectra.frequencies < _BALANCE_HZ[1])
    powers = np.einsum("fmm->m", spectra.covariance[band]).real / spectra.segments
    floor = np.einsum("fmm->m", spectra.quietest[band]).real
    options = [(array.preset, w) for w in (1, 2, 3)]
    if (powers > _OVER_FLOOR * floor).all():  # hiss is alike in all four, and would pass for N3D
        powers, options = powers - floor, options + [(name, 0) for name in _B_FORMATS]

    def imbalance(option: tuple[str, int]) -> float:
        gains, w = PRESETS[option[0]].microphones.patterns.sum(1), option[1]
        return float(abs(decibels((powers.sum() / powers[w] - 1) * (gains[0] / gains[1]) ** 2)))

    preset, w = min(options, key=imbalance)
    if imbalance((array.preset, 0)) < _UNBALANCED_DB or imbalance((preset, w)) > _BALANCED_DB:
        return
    if w:
        slots = [w, *(0 if slot == w else slot for slot in (1, 2, 3))]
        yield Finding(f"W is on channel {array.channels[w]}, not {array.channels[0]}.", rewired(array, slots))
    else:
        text = f"the level of W against X, Y and Z is that of {preset}, not {array.preset}."
        yield Finding(
            text, dataclasses.replace(array, preset=preset, microphones=PRESETS[preset].microphones)
        )
