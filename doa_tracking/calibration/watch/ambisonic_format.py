"""Four channels in another ambisonic format than the rig says."""

from __future__ import annotations

import dataclasses

from numpy.typing import NDArray

from doa_tracking.calibration.findings import Finding, rewired
from doa_tracking.calibration.spectra import Spectra
from doa_tracking.calibration.watch.field_fit import FieldFit
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.rig.presets import PRESETS

_A_FORMATS = ("ambeo", "zoom_h3vr")
_NAMES = {
    "ambeo": "A-format, straight from the capsules",
    "ambix": "AmbiX",
    "fuma": "FuMa",
    "ambix_n3d": "ambisonics with N3D levels",
}
_MIN_STRUCTURE = 0.04
_CLEARLY_BETTER = 0.76
_ODDS_AGAINST = {"ambix_n3d": 1.03, "moved": 1.3}  # these are rare, so they must fit better to be named


def height_channel(array: ArrayConfig) -> int | None:
    """The input with a B-format's Z. A recorder that hears only the horizon leaves it empty."""
    patterns = array.microphones.patterns.tolist() if array.microphones else []
    return next((c for c, row in zip(array.channels, patterns, strict=False) if not any(row[:3])), None)


def format_fault(
    array: ArrayConfig, spectra: Spectra, kept: list[int], bins: NDArray, speed: float
) -> Finding | None:
    """`spectra` holds the microphones that are `kept`, which are those that are not silent."""
    fit = FieldFit(spectra, bins, speed, directional=True)
    if len(kept) < 3 or fit.structure < _MIN_STRUCTURE:
        return None
    empty = {channel for m, channel in enumerate(array.channels) if m not in kept}

    def misfit(option: ArrayConfig) -> float:
        assert option.microphones is not None
        order = [option.channels.index(array.channels[m]) for m in kept]
        return fit.misfit(option.microphones.select(order))

    own = "ambeo" if array.preset in _A_FORMATS else array.preset
    options = [(_as(array, name), _ODDS_AGAINST.get(name, 1.0)) for name in _NAMES if name != own]
    if own != "ambeo":
        swaps = [[w, *(0 if slot == w else slot for slot in (1, 2, 3))] for w in (1, 2, 3)]
        options += [(rewired(array, slots), _ODDS_AGAINST["moved"]) for slots in swaps]
    scored = [(odds * misfit(each), each) for each, odds in options if empty <= {height_channel(each)}]
    score, best = min(scored, key=lambda pair: pair[0], default=(0.0, None))
    if best is None:
        return None
    stated = misfit(array)
    lacks_a_channel = not empty <= {height_channel(array)}
    if score > _CLEARLY_BETTER * stated:
        fits_as_well = best.preset != array.preset and _CLEARLY_BETTER * score < stated
        return _dead_or_height(best) if lacks_a_channel and fits_as_well else None
    if best.preset == array.preset:
        return Finding(f"W is on channel {best.channels[0]}, not {array.channels[0]}.", best)
    text = f"its channels sound like {_NAMES[str(best.preset)]}, not like {array.preset}."
    if lacks_a_channel:
        text += f" If the recorder does hear height, look for a dead channel {height_channel(best)} instead."
    return Finding(text, best, _as(array, "zoom_h3vr") if best.preset == "ambeo" else None)


def _dead_or_height(other: ArrayConfig) -> Finding:
    """Three channels often fit both alike. It has no mend, so that `check` blames no other array by it."""
    preset = str(other.preset).removesuffix("_n3d")  # rare, and named in its turn
    return Finding(
        f"channel {height_channel(other)}: dead. Check the microphone and its cable. Or the recorder hears"
        f" only the horizon, and this is its empty Z: then write `preset: {preset}`."
    )


def _as(array: ArrayConfig, preset: str) -> ArrayConfig:
    return dataclasses.replace(array, preset=preset, microphones=PRESETS[preset].microphones)
