"""Extracted signals with what is known of them: how loud each is, and whether it is a voice."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rendering.beam_target import BEAM_ID
from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.voice_detector import VoiceDetector, has_detector
from doa_tracking.types import Sound

_MEMORY_S = 20.0  # of a track's own sound
_PAUSE_WEIGHT = 0.02  # what is heard in a track's pause is mostly the others
_MIN_SPEECH = 0.5
_MIN_SHARE = 0.01  # of the track's usual power; less is what leaks through from the others
_HANGOVER_S = 0.3
_REMEMBERED = 100  # ended tracks, whose ids may return
_SILENCE = 1e-20


class _Meter:
    def __init__(self, memory_s: float) -> None:
        self.detector: VoiceDetector | None = None
        self._memory_s = memory_s
        self._speech = self._energy = self._seconds = 0.0
        self._quiet_s = math.inf
        self._chunks = [(0.0, 0.0)]

    def add(self, samples: NDArray, seconds: float, active: bool) -> tuple[float | None, float, bool]:
        """The voice's probability is the detector's, averaged with the sound's power as the weight."""
        power = float(samples @ samples) / len(samples)
        self._chunks = (self.detector(samples) or self._chunks) if self.detector else [(float(active), power)]
        weight = seconds * (1.0 if active else _PAUSE_WEIGHT)
        kept, share = math.exp(-weight / self._memory_s), weight / len(self._chunks)
        self._speech = kept * self._speech + share * sum(chance * each for chance, each in self._chunks)
        self._energy = kept * self._energy + share * sum(each for _, each in self._chunks)
        self._seconds = kept * self._seconds + weight
        least = _MIN_SHARE * self._energy / self._seconds
        speaks = any(chance >= _MIN_SPEECH and each > least for chance, each in self._chunks)
        self._quiet_s = 0.0 if speaks else self._quiet_s + seconds
        voice = self._speech / (self._energy + _SILENCE) if self.detector else None
        return voice, decibels(power), self._quiet_s < _HANGOVER_S


class Describer:
    """Turns an extractor's signals into sounds. With `whole`, a voice's probability forgets nothing."""

    def __init__(self, framing: Framing, *, whole: bool = False) -> None:
        self.detects = has_detector()
        self._framing, self._memory_s = framing, math.inf if whole else _MEMORY_S
        self._meters: dict[int, _Meter] = {}
        self._ended: OrderedDict[int, _Meter] = OrderedDict()
        if self.detects:
            VoiceDetector(framing.sample_rate)  # so that the first track finds one loaded

    def __call__(self, moment: Moment, signals: Mapping[int, NDArray]) -> list[Sound]:
        rate, hop_s = self._framing.sample_rate, self._framing.hop_s
        for key in self._meters.keys() - signals.keys():
            self._ended[key] = self._meters.pop(key)
            self._ended[key].detector = None
            if len(self._ended) > _REMEMBERED:
                self._ended.popitem(last=False)
        active, sounds = {source.id: source.active for source in moment.sources}, []
        for key, samples in signals.items():
            if key not in self._meters:
                self._meters[key] = self._ended.pop(key, _Meter(self._memory_s))
                self._meters[key].detector = VoiceDetector(rate) if self.detects else None
            figures = self._meters[key].add(samples, hop_s, active.get(key, True))
            sounds.append(Sound(None if key == BEAM_ID else key, moment.t - hop_s, rate, samples, *figures))
        return sounds


class Summary:
    """Of all the stretches of one source."""

    def __init__(self, first: Sound) -> None:
        self.start, self.end, self.last = first.t, first.t, first
        self.speaking = False
        self._powers = np.zeros(2)

    def add(self, sound: Sound) -> None:
        self.end, self.last = sound.t + len(sound.samples) / sound.sample_rate, sound
        self.speaking |= sound.speaking
        power = 10 ** (sound.level_db / 10)
        self._powers += power**1.5, power**0.5

    @property
    def level_db(self) -> float:
        """While it sounds: each stretch counts by its amplitude, so that pauses of any length hardly do."""
        return decibels(self._powers[0] / (self._powers[1] + _SILENCE))


def decibels(power: float) -> float:
    return 10 * math.log10(power + _SILENCE)
