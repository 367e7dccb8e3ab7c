"""Microphones that arrive on other inputs than the rig says, in one of the ways that this happens."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.checks import channel_likeness
from doa_tracking.calibration.checks.channel_order import GRID_MISFIT, OrderFit
from doa_tracking.calibration.findings import Finding, name_channels
from doa_tracking.calibration.watch.evidence import Evidence
from doa_tracking.estimators.stft import decibels
from doa_tracking.rig.channel_orders import GSTREAMER, VORBIS, moved
from doa_tracking.rig.presets import PRESETS, Preset

Channels = tuple[int, ...]

_MAX_SPARE = 2  # inputs with sound that are no microphones: a device's processed output, and its playback
_TIE, _TIE_SHARE = 0.005, 0.1
_CLEARLY_BETTER = 0.88
_MAX_STRAIN = 1.6  # how much worse a map may fit than one that is known to be wrong
_LOW_HZ, _HIGH_HZ = 700.0, 2500.0
_UNLIKE, _UNLIKE_DB = 1.5, 2.0


def map_fault(evidence: Evidence, hearing: set[int], sounding: bool, speed: float) -> Finding | None:
    """`hearing` holds the inputs that are neither silent nor noise. Without `sounding`, only they tell."""
    array = evidence.array
    assert array.microphones is not None
    copies = channel_likeness.copies(evidence.spectra)
    causes = {
        channels: cause
        for channels, cause in _candidates(evidence).items()
        if set(channels) <= hearing and _distinct(copies, evidence.slots(channels))
    }
    deaf = [m for m, channel in enumerate(array.channels) if channel not in hearing]
    if not causes or not set(array.channels) <= set(evidence.channels):
        return None
    if len(hearing) - len(array.channels) > min(_MAX_SPARE, len(array.channels) - 1):
        return None  # the card may serve another array too
    contradicted = bool(deaf) or _contradicts_its_device(evidence, hearing)
    if sounding and not array.microphones.patterns[:, 1:].any():
        best = _best_fitting(evidence, list(causes), deaf, contradicted, speed)
    else:
        best = next(iter(causes)) if contradicted else None
    if best is None:
        return None
    mended = dataclasses.replace(array, channels=best)
    if deaf:
        found = [m for m, channel in enumerate(best) if channel not in array.channels]
        seen = f"it hears nothing on {name_channels(array, deaf)}, but does on {name_channels(mended, found)}"
    else:
        seen = "its channels fit poorly, and another order fits better"
    return Finding(f"{seen}: {causes[best]}.", mended)


def _candidates(evidence: Evidence) -> dict[Channels, str]:
    """The likeliest first."""
    array, count, device = evidence.array, evidence.channel_count, _device(evidence)
    stated = array.channels
    found: list[tuple[Channels, str]] = []
    if min(stated) > 0 and array.channel_count is None:
        found.append(
            (tuple(c - 1 for c in stated), "`channels` seems to count from 1, and must count from 0")
        )
    if device and set(stated) != set(device.channels):
        found.append((device.channels, f"a {array.preset} sends its microphones there"))
    if count in VORBIS and any(path.suffix.lower() in (".ogg", ".oga", ".opus") for path in array.audio):
        found.append((moved(stated, VORBIS[count]), "the Ogg encoder has reordered them"))
    if count in GSTREAMER:
        found.append((moved(stated, GSTREAMER[count]), "this is the order of GStreamer, as in audio_capture"))
    for shift in sorted(range(1, count), key=lambda shift: min(shift, count - shift)):
        rotated = tuple((c + shift) % count for c in stated)
        # A device never sends silence in place of its processed output.
        if not (device and stated == device.channels and _processed_is_silent(evidence, shift)):
            cause = (
                f"the card's channels are rotated by {shift}, and may be by another number at its next start"
            )
            found.append((rotated, cause))
    candidates: dict[Channels, str] = {}
    for channels, cause in found:
        if channels != stated:
            candidates.setdefault(channels, cause)
    return candidates


def _distinct(copies: NDArray, slots: list[int]) -> bool:
    return bool(copies[np.ix_(slots, slots)].sum() == len(slots))


def _device(evidence: Evidence) -> Preset | None:
    """The array's preset, if the input has all the channels of that device."""
    preset = PRESETS.get(evidence.array.preset or "")
    return preset if preset and preset.channel_count == evidence.channel_count else None


def _processed_is_silent(evidence: Evidence, shift: int) -> bool:
    device = _device(evidence)
    processed = range(device.first_channel if device else 0)
    return any((channel + shift) % evidence.channel_count in evidence.silent for channel in processed)


def _contradicts_its_device(evidence: Evidence, hearing: set[int]) -> bool:
    """Whether the rig takes the processed output for a microphone, or that output has moved."""
    device, array = _device(evidence), evidence.array
    if device is None:
        return False
    if array.channels == device.channels:
        return _processed_is_silent(evidence, 0) and not hearing <= set(device.channels)
    return min(array.channels) < device.first_channel and set(device.channels) <= hearing


def _best_fitting(
    evidence: Evidence, candidates: list[Channels], deaf: list[int], contradicted: bool, speed: float
) -> Channels | None:
    array, spectra = evidence.array, evidence.spectra
    assert array.microphones is not None
    # A mix of the microphones fits as well as one of them, or better. It shows by its tone.
    heard = tuple(channel for m, channel in enumerate(array.channels) if m not in deaf)
    spreads = {each: _spread_of_tone(evidence, each) for each in (*candidates, heard) if each}
    telling = [*candidates, heard] if len(deaf) < 2 < len(heard) else candidates
    alike = _UNLIKE * min(spreads[channels] for channels in telling) + _UNLIKE_DB
    if not (candidates := [channels for channels in candidates if spreads[channels] <= alike]):
        return None
    fit = OrderFit(array.microphones, spectra.frequencies, spectra.loudest, speed)
    misfits = {
        channels: fit.misfit(np.array(evidence.slots(channels)), np.sign(array.gains))
        for channels in (*candidates, array.channels)
    }
    # Orders that differ by a symmetry of the array fit alike, so the likeliest cause decides.
    tie = (1 + _TIE_SHARE) * min(misfits[channels] for channels in candidates) + _TIE
    best = next(channels for channels in candidates if misfits[channels] <= tie)
    if deaf:
        return best
    mixed = contradicted or spreads[heard] > alike
    stated = misfits[array.channels]
    needed = _MAX_STRAIN * stated - _TIE if mixed else _CLEARLY_BETTER * stated - GRID_MISFIT
    return best if misfits[best] < needed else None


def _spread_of_tone(evidence: Evidence, channels: Channels) -> float:
    """In decibels, how far these inputs differ in their treble, by itself and against their bass."""
    spectra = evidence.spectra
    powers = np.einsum("fmm->fm", spectra.covariance).real[:, evidence.slots(channels)]
    low, high = (
        decibels(powers[band].sum(0))
        for band in (spectra.frequencies < _LOW_HZ, spectra.frequencies > _HIGH_HZ)
    )
    return float(np.ptp(high) + np.ptp(high - low))
