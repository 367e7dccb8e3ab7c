"""A topic that carries what the robot plays, joined to its microphones' audio sample for sample."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.io.drivers.audio import AudioStream, FormatUnknown, TopicDecoder
from doa_tracking.io.drivers.mono_topics import Piece
from doa_tracking.io.drivers.topic_names import info_topic
from doa_tracking.io.messages import MalformedMessage
from doa_tracking.rig.limits import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import AudioBlock

HOLD_S = 0.15
"""How long the microphones' audio waits for the playback of its time."""
_AHEAD_S = 0.06  # playback is taken to be this much earlier than stamped: it must not come after its echo
_JITTER_S = 0.05
_MAX_QUEUED_S = 120.0
_LOBES = 8


class Timeline:
    """What was played when. Pieces that come faster than they play, as from a synthesiser, queue up."""

    def __init__(self) -> None:
        self.end = -np.inf
        self.dropped = 0
        self._pieces: deque[Piece] = deque()
        self._last: Piece | None = None
        self._lead = 0.0  # by how much the queue ran ahead of the stamps after the last burst

    def add(self, piece: Piece) -> None:
        last, self._last = self._last, piece
        lead = self.end - piece.t
        if last is None or piece.t < last.t - 1.0:  # the clock was set back
            self._pieces.clear()
            start, self._lead = piece.t, 0.0
        elif lead < -_JITTER_S:
            start, self._lead = piece.t, 0.0
        elif piece.t - last.t < last.duration / 2:
            start, self._lead = self.end, max(lead, 0.0)
        else:  # its card may be faster than the clock
            start = piece.t + self._lead if lead > self._lead + _JITTER_S else self.end
        if start - piece.t > _MAX_QUEUED_S:
            self.dropped += 1
            return
        self._pieces.append(replace(piece, t=start))
        self.end = start + piece.duration
        while self._pieces[0].t + self._pieces[0].duration < piece.t - _MAX_QUEUED_S:
            self._pieces.popleft()

    def read(self, t: float, count: int, rate: int) -> NDArray:
        """`count` samples from `t` on, by windowed-sinc interpolation. Older pieces are forgotten."""
        while self._pieces and self._pieces[0].t + self._pieces[0].duration < t - 1.0:
            self._pieces.popleft()
        total = np.zeros(count, np.float32)
        for piece in self._pieces:
            if piece.t > t + count / rate + _JITTER_S:
                break
            width = max(piece.sample_rate / rate, 1.0)
            reach = int(_LOBES * width)
            places = (t - piece.t + np.arange(count) / rate) * piece.sample_rate
            near = (places > -reach) & (places < len(piece.samples) + reach)
            taps = np.floor(places[near]).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
            offsets = (taps - places[near, None]).astype(np.float32)
            kernels = np.sinc(offsets / width) * np.cos(offsets * (np.pi / 2 / reach)) ** 2 / width
            kernels *= (taps >= 0) & (taps < len(piece.samples))
            total[near] += (kernels * piece.samples[:, 0].take(taps, mode="clip")).sum(1)
        return total


class PlaybackStream(AudioStream):
    """An `AudioStream` whose last topic is the playback, in any format and at any rate."""

    def __init__(self, array: ArrayConfig) -> None:
        super().__init__(array)
        assert array.playback_topic
        self.topics = (*self.topics, array.playback_topic)
        self._decoders.append(TopicDecoder(ArrayConfig(array.name, None), array.playback_topic))
        self._timeline = Timeline()
        self._held: deque[AudioBlock] = deque()
        # Times count from the first one: a date in a float is too coarse to place a sample.
        self._origin: float | None = None
        self._next = -np.inf

    @property
    def losses(self) -> Counter[str]:
        return super().losses + Counter({"playback too far ahead": self._timeline.dropped})

    def add(self, index: int, message: Any, arrival: float) -> list[AudioBlock]:
        if index < len(self.topics) - 1:
            self._held.extend(super().add(index, message, arrival))
        else:
            piece = self._decode(message, arrival)
            self._timeline.add(replace(piece, t=self._since_origin(piece.t - _AHEAD_S)))
        ready = []
        while self._held and self._is_ready(self._held[0]):
            ready.append(self._joined(self._held.popleft()))
        return ready

    def flush(self) -> list[AudioBlock]:
        return [self._joined(self._held.popleft()) for _ in range(len(self._held))]

    def _decode(self, message: Any, arrival: float) -> Piece:
        topic = self.topics[-1]
        where = f"array '{self._array.name}', playback topic {topic}"
        try:
            piece = self._decoders[-1].decode(message, arrival)
        except FormatUnknown as error:
            mend = f"Publish it on {info_topic(topic)}, or use a message that carries it."
            raise FormatUnknown(f"{where}: its messages do not say their format. {mend}") from error
        except UserError as error:
            raise type(error)(f"{where}: {error}") from error
        if not MIN_SAMPLE_RATE <= piece.sample_rate <= MAX_SAMPLE_RATE:
            raise MalformedMessage(
                f"{where}: {piece.sample_rate} Hz is no rate of audio. Check its publisher."
            )
        mono = np.nan_to_num(piece.samples, posinf=0.0, neginf=0.0).mean(1, keepdims=True)
        return replace(piece, samples=mono)

    def _since_origin(self, t: float) -> float:
        self._origin = t if self._origin is None else self._origin
        return t - self._origin

    def _is_ready(self, block: AudioBlock) -> bool:
        waited = sum(each.end - each.t for each in self._held) - (block.end - block.t)
        return waited > HOLD_S - 1e-3 or self._timeline.end > self._since_origin(
            block.end + self._array.time_offset
        )

    def _joined(self, block: AudioBlock) -> AudioBlock:
        """The count of samples is the clock, or the stamps' jitter would cut the playback up."""
        t = self._since_origin(block.t + self._array.time_offset)
        duration = len(block.samples) / block.sample_rate
        t = self._next if abs(t - self._next) < min(_JITTER_S, 0.9 * max(duration, 0.02)) else t
        self._next = t + duration
        return replace(block, playback=self._timeline.read(t, len(block.samples), block.sample_rate))


def audio_stream(array: ArrayConfig) -> AudioStream:
    return PlaybackStream(array) if array.playback_topic else AudioStream(array)
