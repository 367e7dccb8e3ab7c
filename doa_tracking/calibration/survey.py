"""One pass over a recording, which keeps what `check` and `calibrate` need of each array."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.spectra import Spectra
from doa_tracking.calibration.watch.drift import Lags, lags_for
from doa_tracking.calibration.watch.evidence import Evidence
from doa_tracking.calibration.waveforms import KEPT_S, Waves
from doa_tracking.frontend.cleaning import repair
from doa_tracking.frontend.delays import aligner_for
from doa_tracking.frontend.front_ends import FrontEnds
from doa_tracking.frontend.stats import FrontEndStats, Learnt
from doa_tracking.fusion.masks import apply_masks
from doa_tracking.fusion.validation import frame_fault
from doa_tracking.io.recording import Recording
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, ArrayConfig, PluginChoice, Rig
from doa_tracking.types import AudioBlock, ChannelState, DoaFrame

_MIN_PEAK = 0.002  # below it, rounding to 16 bits flattens peaks too
_MIN_FLAT, _CLIPPED_SHARE = 20, 3e-4


class ClipCounter:
    """Counts the samples that lie flat at each channel's extremes, which need not be at full scale."""

    def __init__(self, count: int) -> None:
        self._extremes, self._flat = np.zeros((2, count, 1)), np.zeros((2, count))
        self._samples = 0

    def add(self, rows: NDArray) -> None:
        signed = np.stack([rows, -rows])
        extremes = np.maximum(self._extremes, signed.max(2, keepdims=True))
        top = signed == np.maximum(extremes, _MIN_PEAK)
        self._flat = self._flat * (extremes == self._extremes)[..., 0] + (top[..., 1:] & top[..., :-1]).sum(2)
        self._extremes, self._samples = extremes, self._samples + rows.shape[1]

    @property
    def shares(self) -> NDArray:
        return self._flat.sum(0) / max(self._samples, 1)

    @property
    def clipped(self) -> NDArray:
        return (self._flat.sum(0) >= _MIN_FLAT) & (self.shares >= _CLIPPED_SHARE)


@dataclass(eq=False)
class Heard:
    array: ArrayConfig
    frames: list[DoaFrame] = field(default_factory=list)
    """Those of the first `KEPT_S`."""
    spectra: Spectra | None = None
    """Of the microphones, after the rig's `channels` and `gains`. None where the input is directions."""
    waves: Waves | None = None
    evidence: Evidence | None = None
    lags: Lags | None = None
    learnt: Learnt | None = None
    stats: FrontEndStats = field(default_factory=FrontEndStats)
    channel_count: int = 0
    steps: int = 0
    seconds: float = 0.0
    states: NDArray = field(init=False)
    """In how many steps each microphone was in each `ChannelState`."""
    peaks: ClipCounter = field(init=False)

    def __post_init__(self) -> None:
        self.states = np.zeros((len(self.array.channels), len(ChannelState)), int)
        self.peaks = ClipCounter(len(self.array.channels))
        self._align = aligner_for(self.array.delay_samples)

    def add_audio(self, block: AudioBlock) -> None:
        assert self.array.microphones is not None
        t = block.t + self.array.time_offset
        if self.spectra is None or self.waves is None:
            self.spectra = Spectra(len(self.array.channels), block.sample_rate)
            self.waves = Waves(self.array.microphones, block.sample_rate, t)
            self.channel_count = block.samples.shape[1]
            self.evidence = Evidence(self.array, block.sample_rate, self.channel_count)
            self.lags = lags_for(self.array, block.sample_rate)
        if self.evidence:
            self.evidence.add(block.samples)
        if self.lags:
            self.lags.add(t, block.samples)
        cells = block.samples.T[list(self.array.channels), None].astype(np.float32)
        repair(cells)
        self.peaks.add(cells[:, 0])
        samples = (self._align(cells[:, 0]) if self._align else cells[:, 0]).T * np.array(
            self.array.gains, np.float32
        )
        self.spectra.add(samples)
        self.waves.add(t, samples)

    def add(self, frames: list[DoaFrame]) -> None:
        for frame in (apply_masks(each, self.array.masks) for each in frames if not frame_fault(each)):
            self.steps += 1
            self.seconds += frame.duration
            if len(frame.channels) == len(self.states):
                self.states[np.arange(len(self.states)), np.array(frame.channels, int)] += 1
            # A bag that loops or jumps counts up to there.
            if not self.frames or self.frames[-1].t < frame.t <= self.frames[0].t + KEPT_S:
                self.frames.append(frame)


def survey(rig: Rig, recording: Recording) -> list[Heard]:
    """What each of the rig's arrays heard, in the rig's order."""
    heard = {array.name: Heard(array) for array in rig.arrays}
    front_ends = FrontEnds(map(_with_default_estimator, rig.arrays), rig.speed_of_sound)
    rates: dict[str, int] = {}
    for item in recording:
        own = heard.get(item.array)
        if own is None:
            continue
        if not isinstance(item, AudioBlock):
            own.add([item])
        elif len(item.samples):
            if rates.get(item.array) != item.sample_rate:
                own.spectra, rates[item.array] = None, item.sample_rate
            own.add(front_ends.push(item))
            own.add_audio(item)
    for name, front_end in front_ends.running.items():
        heard[name].add(front_end.flush())
        heard[name].learnt, heard[name].stats = front_end.learnt(), front_end.stats
    return list(heard.values())


def _with_default_estimator(array: ArrayConfig) -> ArrayConfig:
    """What counts as a miss is set by that one's scatter."""
    chosen = array.estimator.name.lower() == DEFAULT_ESTIMATOR
    return array if chosen else replace(array, estimator=PluginChoice(DEFAULT_ESTIMATOR))
