"""An array's audio messages, from any driver, as `AudioBlock`s."""

from __future__ import annotations

from collections import Counter
from typing import Any

from doa_tracking.errors import UserError
from doa_tracking.io import pcm
from doa_tracking.io.drivers import layouts
from doa_tracking.io.drivers.counted_stamps import CountedStamps
from doa_tracking.io.drivers.layouts import Packet, WireFormat
from doa_tracking.io.drivers.mono_topics import ChannelJoiner, Piece
from doa_tracking.io.drivers.sample_clock import SampleClock
from doa_tracking.io.drivers.sanity import FormatCheck
from doa_tracking.io.drivers.topic_names import audio_topics, info_topic, input_channels
from doa_tracking.io.messages import MalformedMessage
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import AudioBlock


class FormatUnknown(UserError):
    """Bare bytes have come before their `audio_info`."""


class AudioStream:
    """Takes the messages of `topics`, which is one topic or a mono topic per channel."""

    def __init__(self, array: ArrayConfig) -> None:
        self.topics = audio_topics(array)
        self._array = array
        self._decoders = [TopicDecoder(array, topic) for topic in self.topics]
        self._joiner = ChannelJoiner(len(self.topics))
        self._clock = SampleClock()

    @property
    def losses(self) -> Counter[str]:
        """What went missing with no error raised."""
        return +Counter(
            {"unpaired messages": self._joiner.unpaired, "lost ms": round(1e3 * self._clock.lost_s)}
        )

    @property
    def silent_topics(self) -> list[str]:
        """Mono topics that have stopped, and whose channels are filled with silence."""
        return [self.topics[channel] for channel in sorted(self._joiner.silent)]

    def describe(self, index: int, info: Any) -> None:
        """Take the `AudioInfo` that came beside `topics[index]`."""
        if hasattr(info, "coding_format"):
            self._decoders[index].info = info

    def add(self, index: int, message: Any, arrival: float) -> list[AudioBlock]:
        """Take a message of `topics[index]`.

        Raises `MalformedMessage` if it is unusable, and another `UserError` if the whole stream is.
        """
        try:
            piece = self._decoders[index].decode(message, arrival)
            pieces = self._joiner.add(index, piece) if len(self.topics) > 1 else [piece]
        except UserError as error:
            raise type(error)(f"array '{self._array.name}', topic {self.topics[index]}: {error}") from error
        return [self._block(piece) for piece in pieces]

    def flush(self) -> list[AudioBlock]:
        """At the end of the input: the blocks that still wait for something."""
        return []

    def _block(self, piece: Piece) -> AudioBlock:
        source = f"topic {self.topics[0]}" if len(self.topics) == 1 else "its list of mono topics"
        check_input(self._array, piece.sample_rate, piece.samples.shape[1], source)
        t = piece.t if piece.stamped else self._clock.stamp(piece.t, piece.duration)
        return AudioBlock(self._array.name, t, piece.sample_rate, piece.samples)


def assumed_format(array: ArrayConfig, mono: bool) -> WireFormat:
    """What the rig says of an input that does not describe itself. The rate is 0 if it gives none."""
    try:
        encoding = pcm.encoding_named(array.format.sample_format or "S16LE")
    except UserError as error:
        raise UserError(f"array '{array.name}', format.sample_format: {error}") from error
    return WireFormat(array.format.sample_rate or 0, 1 if mono else input_channels(array), encoding)


class TopicDecoder:
    """One topic. Its format comes from its messages, else from `audio_info`, else from the rig."""

    def __init__(self, array: ArrayConfig, topic: str) -> None:
        self.info: Any = None
        self._topic, self._mono = topic, len(array.topics) > 1
        self._rate = array.format.sample_rate
        self._channel_count = 1 if self._mono else array.format.channel_count
        self._assumed = assumed_format(array, self._mono)
        self._encoding = self._assumed.encoding if array.format.sample_format else None
        self._check = FormatCheck(self._assumed)
        self._counted = CountedStamps()

    def decode(self, message: Any, arrival: float) -> Piece:
        if isinstance(message, Piece):  # our own message, already read
            self._refuse_disagreement(WireFormat(message.sample_rate, message.samples.shape[1], layouts.OURS))
            return message
        packet = layouts.unpack(message)
        wire = self._format(packet)
        if not len(packet.data) or wire.sample_rate <= 0 or wire.channel_count <= 0:
            raise MalformedMessage(f"a message holds no audio: {len(packet.data)} bytes, as {wire}.")
        if len(packet.data) % wire.frame_bytes:
            raise MalformedMessage(
                f"{len(packet.data)} bytes are no whole number of samples in {wire}: the bit depth or the"
                " channel count is wrong. Check the driver's settings, and `format` in the rig."
            )
        samples = pcm.decode(packet.data, wire.encoding, wire.channel_count)
        t = arrival if packet.stamp is None else packet.stamp
        if packet.counted and packet.stamp is not None:
            duration = len(samples) / wire.sample_rate
            t = self._counted.correct(t - duration, duration, arrival)
        piece = Piece(t, packet.stamp is not None, wire.sample_rate, samples)
        if wire is self._assumed:
            self._check.check(piece)
        return piece

    def _format(self, packet: Packet) -> WireFormat:
        if packet.format is None and pcm.is_mp3(packet.data):
            raise layouts.compressed("MP3")
        wire = packet.format or (layouts.info_format(self.info) if self.info else None)
        if wire:
            self._refuse_disagreement(wire)
            return wire
        if self._rate:
            return self._assumed
        raise FormatUnknown(
            f"its messages do not say their format, and none has come on {info_topic(self._topic)}."
            " State it in the rig, as in `format: {sample_rate: 16000, sample_format: S16LE}`."
        )

    def _refuse_disagreement(self, wire: WireFormat) -> None:
        if self._mono and wire.channel_count > 1:
            raise UserError(
                f"expected 1 channel per topic of a list, found {wire.channel_count}. Name this topic alone."
            )
        for key, stated, found in (
            ("sample_rate", self._rate, wire.sample_rate),
            ("channel_count", self._channel_count, wire.channel_count),
            ("sample_format", self._encoding, wire.encoding),
        ):
            if stated not in (None, found):
                raise UserError(
                    f"the rig states `{key}: {stated}`, but the driver sends {wire}. Remove `format` from the"
                    " rig, or correct it."
                )
