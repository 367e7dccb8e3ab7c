"""Channels that are dead, noisy, copies of each other, clipped or not finite."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from doa_tracking.calibration.checks import channel_likeness
from doa_tracking.calibration.checks.channel_order import OrderFit
from doa_tracking.calibration.findings import Finding, name_channels, rewired
from doa_tracking.calibration.spectra import Spectra, coherence
from doa_tracking.calibration.survey import Heard
from doa_tracking.calibration.watch.ambisonic_format import height_channel
from doa_tracking.calibration.watch.shared_signals import copy_fault
from doa_tracking.frontend.stats import describe_dropouts
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.rig.presets import PRESETS
from doa_tracking.types import STEP_S, ChannelState

_LASTING_S, _LASTING_SHARE = 1.0, 0.02
_MIN_VOTES_PER_S = 2.0
_LOUD_POWER = 1e-5  # below 5 kHz: 50 dB under full scale, and far over any microphone's hiss
_TONE_RISE, _TONE_BINS = 10.0, 15
_CHANCE = 3.0  # standard deviations of one bin's coherence


def deafness(heard: Heard) -> str:
    """Why the array as a whole is of no use; or nothing."""
    if not heard.steps:
        return "nothing came from it. Check its `audio`, `topic` or `device`, and that its driver runs."
    spectra = heard.spectra
    if spectra is None or not spectra.segments:
        return ""
    if channel_likeness.powers(spectra).max() < channel_likeness.SILENT_POWER * spectra.segments:
        return "all its channels are dead. Check its mute switch, its input gain and the rig's `channels`."
    everyone = list(range(len(spectra.kinship)))
    if (
        len(everyone) > 2
        and channel_likeness.copies(spectra).all()
        and (copy := copy_fault(heard.array, spectra, everyone))
    ):
        return copy.text
    # A quiet room gives noise too, and so does a sound outside the band. Misread bytes are far louder.
    loud = channel_likeness.powers(spectra).min() > _LOUD_POWER * spectra.windows
    if loud and hears_only_noise(heard):
        return "all its channels carry only noise. Check the driver's sample format."
    return ""


def hears_only_noise(heard: Heard) -> bool:
    """Whether its channels have nothing in common, not even a tone."""
    spectra = heard.spectra
    if spectra is None or not spectra.segments or not heard.frames:
        return False
    # A tone that moves is not coherent on average, but no noise has its peak.
    levels = spectra.levels[0]
    if (levels > _TONE_RISE * median_filter(levels, _TONE_BINS, mode="nearest")).any():
        return False
    votes = sum(frame.strengths.sum() for frame in heard.frames) / (len(heard.frames) * STEP_S)
    best_bin = (np.abs(coherence(spectra.covariance)) - np.eye(len(spectra.kinship))).max()
    alike = max(channel_likeness.likeness(spectra).max(), best_bin - _CHANCE / np.sqrt(spectra.windows))
    return bool(votes < _MIN_VOTES_PER_S and alike < 2 * channel_likeness.UNRELATED)


def not_microphones(heard: Heard) -> str:
    """A warning if the rig takes a channel on which its device sends something else; or nothing."""
    array = heard.array
    preset = PRESETS.get(array.preset or "")
    if preset is None or preset.channel_count != heard.channel_count:
        return ""
    others = [m for m, channel in enumerate(array.channels) if channel not in preset.channels]
    if not others:
        return ""
    return (
        f"a {array.preset} has no microphone on {name_channels(array, others)}. Unless the driver reorders"
        f" them, write `channels: {list(preset.channels)}` before you mend anything else."
    )


def channel_faults(heard: Heard, speed: float) -> tuple[list[Finding], NDArray | None]:
    """The findings, and the microphones that their mends keep: None if a broken one has to stay."""
    array = heard.array
    faults = list(_broken(heard, speed))
    broken = {m for _, microphones, _ in faults for m in microphones}
    kept = np.array([m for m in range(len(array.channels)) if m not in broken], int)
    mended, how = _without(heard, kept) if broken else (array, "")
    findings = [Finding(f"{fault} {advice} {how}", mended) for fault, _, advice in faults]
    if len(spoilt := np.flatnonzero(heard.states[:, ChannelState.NOT_FINITE])):
        text = "samples that are not finite. No rig line mends that: check the driver's sample format."
        findings.append(Finding(f"{name_channels(array, spoilt)}: {text}"))
    if heard.stats.dropouts:
        findings.append(Finding(describe_dropouts(heard.stats)))
    usable = mended is not None and len(mended.channels) == len(kept)
    if clipped := [m for m in kept if heard.peaks.clipped[m]]:
        share = heard.peaks.shares[clipped].max()
        text = (
            f"{name_channels(array, clipped)}: clipped, in {share:.1%} of the samples. Lower the input gain."
        )
        rest = np.setdiff1d(kept, clipped)
        fewer, how = _leave_out(array, rest if usable and len(rest) > len(clipped) else rest[:0])
        findings.append(Finding(f"{text} {how}", fewer))
        # One channel that is louder than the rest turns an ambisonic array's directions.
        kept, usable = rest if fewer else kept, usable and not (_directional(array) and len(rest))
    return findings, kept if usable else None


def _broken(heard: Heard, speed: float) -> Iterator[tuple[str, list[int], str]]:
    """Each fault, the microphones to leave out for it, and what to do about its cause."""
    array, spectra = heard.array, heard.spectra
    lasting = heard.states >= max(_LASTING_S / STEP_S, _LASTING_SHARE * heard.steps)
    silent = unrelated = excused = np.zeros(len(lasting), bool)
    copies = np.eye(len(lasting), dtype=bool)
    if spectra and spectra.segments:
        silent, unrelated, copies = (
            channel_likeness.silent(spectra),
            channel_likeness.unrelated(array.microphones, spectra),
            channel_likeness.copies(spectra),
        )
        excused = _in_a_null(array, spectra) | (silent & (np.array(array.channels) == height_channel(array)))
    dead = (lasting[:, ChannelState.DEAD] | silent) & ~excused
    # The front end judges moments. Copies, and a channel loud enough to clip, can mislead it.
    misled = heard.peaks.clipped | (copies[~dead].sum(1) > 1).any()
    noise = (unrelated | (lasting[:, ChannelState.NOISE] & ~misled)) & ~dead & ~excused
    for found, always, state, what, advice in (
        (dead, silent, ChannelState.DEAD, "dead", "Check the microphone and its cable."),
        (noise, unrelated, ChannelState.NOISE, "only noise", "Restart the device, and check the cable."),
    ):
        if found.any():
            when = "" if always[found].all() else _share(heard.states[found, state], heard)
            microphones = np.flatnonzero(found).tolist()
            yield f"{name_channels(array, microphones)}: {what}{when}.", microphones, advice
    working = ~(dead | noise)
    for group in sorted({tuple(np.flatnonzero(row & working).tolist()) for row in copies[working]}):
        if spectra and len(group) > 1:
            original = _original(array, spectra, working, group, speed)
            fault = f"{name_channels(array, group)}: duplicates, with one and the same signal."
            yield fault, [m for m in group if m != original], "Check the driver's channel map."


def _directional(array: ArrayConfig) -> bool:
    return array.microphones is None or bool(array.microphones.patterns[:, 1:].any())


def _share(steps: NDArray, heard: Heard) -> str:
    share = steps.max() / heard.steps
    return f" for {share:.0%} of the time" if share < 0.85 else ""


def _in_a_null(array: ArrayConfig, spectra: Spectra) -> NDArray:
    """A directional channel is quiet if all sound lies in its null. The dipoles then balance W exactly."""
    powers = channel_likeness.powers(spectra)
    encoder = array.microphones.first_order_encoder if array.microphones else None
    if encoder is None:
        return np.zeros(len(powers), bool)
    pressure, *dipoles = np.diag(encoder @ spectra.covariance.sum(0).real @ encoder.T)
    return (powers < 0.02 * powers.max()) & (abs(sum(dipoles) - pressure) < 0.03 * pressure)


def _original(
    array: ArrayConfig, spectra: Spectra, working: NDArray, group: tuple[int, ...], speed: float
) -> int:
    """The microphone that the signal really comes from: there it fits the others best."""
    others = [m for m in np.flatnonzero(working) if m not in group]
    microphones, segments = array.microphones, spectra.loudest
    if microphones is None or _directional(array) or len(others) < 2 or not len(segments):
        return group[0]

    def misfit(candidate: int) -> float:
        kept = np.array([*others, candidate])
        own = segments[..., kept[:, None], kept]
        fit = OrderFit(microphones.select(kept.tolist()), spectra.frequencies, own, speed)
        return fit.misfit(np.arange(len(kept)))

    return min(group, key=misfit)


def _without(heard: Heard, kept: NDArray) -> tuple[ArrayConfig | None, str]:
    """The array with no broken channel, and a sentence on how."""
    array = heard.array
    preset = PRESETS.get(array.preset or "")
    broken = set(array.channels) - {array.channels[m] for m in kept}
    if preset and preset.channel_count == heard.channel_count and not broken & set(preset.channels):
        return dataclasses.replace(
            array, channels=preset.channels
        ), "This device's microphones are on others."
    return _leave_out(array, kept)


def _leave_out(array: ArrayConfig, kept: NDArray) -> tuple[ArrayConfig | None, str]:
    if array.microphones is None or _directional(array) or len(kept) < 2:
        return None, "No rig line mends that."
    fewer = dataclasses.replace(
        rewired(array, kept.tolist()), preset=None, microphones=array.microphones.select(kept.tolist())
    )
    return fewer, "Until then, use the other microphones."
