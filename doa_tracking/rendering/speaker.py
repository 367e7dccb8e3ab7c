"""Which tracks are voices, and which of them has the floor."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rendering.framing import Framing
from doa_tracking.types import MIN_VOICE, Sound

_KEPT_VOICE = 0.3  # lower than MIN_VOICE, so that a doubtful one does not come and go
_LEVEL_S = 1.0
_LOUDER = 10.0  # in power: so much takes the floor from one who still speaks
_FADE_S = 0.01


class Floor:
    """One signal of whoever speaks now. A talker keeps the floor until a pause in which another speaks."""

    def __init__(self, framing: Framing) -> None:
        self.voices: list[int] = []
        """The ids that count as voices. Without a detector, all do."""
        self.speaker: int | None = None
        self._framing = framing
        self._powers: dict[int, float] = {}

    def __call__(self, sounds: Sequence[Sound]) -> NDArray:
        """The next hop of samples, which are zeros while there is no voice."""
        tracks = {sound.id: sound for sound in sounds if sound.id is not None}
        self.voices = [
            key
            for key, sound in tracks.items()
            if sound.voice is None or sound.voice >= (_KEPT_VOICE if key in self.voices else MIN_VOICE)
        ]
        kept = math.exp(-self._framing.hop_s / _LEVEL_S)
        self._powers = {
            key: kept * self._powers.get(key, 0.0) + 10 ** (tracks[key].level_db / 10) for key in self.voices
        }
        before, self.speaker = (
            self.speaker,
            self._chosen([key for key in self.voices if tracks[key].speaking]),
        )
        old, new = (
            tracks[key].samples
            if key is not None and key in tracks
            else np.zeros(self._framing.hop, np.float32)
            for key in (before, self.speaker)
        )
        share = np.minimum(np.arange(len(new), dtype=np.float32) / (_FADE_S * self._framing.sample_rate), 1)
        return old + share * (new - old)

    def _chosen(self, speaking: list[int]) -> int | None:
        if not speaking:
            return self.speaker if self.speaker in self.voices else None
        return max(speaking, key=lambda key: self._powers[key] * (_LOUDER if key == self.speaker else 1.0))
