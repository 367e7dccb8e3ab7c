"""Each driver's audio message as one kind of packet.

Messages are told apart by their fields: two packages share the name `audio_common_msgs`, and ROS 1
has the same layouts under other names.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.io.messages import MalformedMessage, seconds
from doa_tracking.io.pcm import Encoding, encoding_named

OURS = encoding_named("F32LE")

_PORTAUDIO_FORMATS = {1: "float32", 2: "int32", 8: "int16", 16: "int8", 32: "uint8"}


@dataclass(frozen=True)
class WireFormat:
    sample_rate: int
    channel_count: int
    encoding: Encoding

    @property
    def frame_bytes(self) -> int:
        return self.channel_count * self.encoding.size

    def __str__(self) -> str:
        channels = "1 channel" if self.channel_count == 1 else f"{self.channel_count} channels"
        return f"{channels} of {self.encoding} at {self.sample_rate} Hz"


@dataclass(frozen=True, eq=False)
class Packet:
    data: NDArray
    """Interleaved samples, as bytes."""
    stamp: float | None = None
    format: WireFormat | None = None
    """None where the message does not say."""
    counted: bool = False
    """The stamp is that of the block's end, and comes from a count of samples."""


def unpack(message: Any) -> Packet:
    if hasattr(message, "samples") and hasattr(message, "channel_count"):
        return _ours(message)
    if hasattr(message, "frame_sample_count"):
        return _audio_utils(message)
    audio = getattr(message, "audio", message)
    if hasattr(audio, "audio_data") and hasattr(audio, "info"):
        return _typed_arrays(audio, _stamp(message))
    if (data := _bare_bytes(audio)) is not None:
        return Packet(data, _stamp(message))
    if hasattr(message, "sources"):
        raise UserError("it carries ODAS directions, not audio. Name it as `odas_topic` in the rig.")
    name = type(message).__name__.replace("__", "/")
    raise UserError(f"{name} is no audio message that can be read. docs/drivers.md lists those that can.")


def info_format(info: Any) -> WireFormat:
    """The format in an `AudioInfo` of ros-drivers' audio_common."""
    coding = info.coding_format.strip().lower()
    if coding not in ("", "wave", "wav", "pcm", "raw"):
        raise compressed(coding.upper())
    return WireFormat(info.sample_rate, info.channels, encoding_named(info.sample_format))


def compressed(coding: str) -> UserError:
    return UserError(
        f"the audio is {coding}, and directions need bare PCM. Start audio_capture with `format:=wave`."
    )


def _ours(message: Any) -> Packet:
    wire = WireFormat(message.sample_rate, message.channel_count, OURS)
    return Packet(_as_bytes(message.samples, "float32"), seconds(message.header.stamp), wire)


def _audio_utils(message: Any) -> Packet:
    wire = WireFormat(message.sampling_frequency, message.channel_count, encoding_named(message.format))
    data = _as_bytes(message.data, "uint8")
    expected = message.frame_sample_count * wire.frame_bytes
    if len(data) != expected:
        raise MalformedMessage(
            f"expected {expected} bytes for {message.frame_sample_count} samples in {wire}, found"
            f" {len(data)}. Check the driver's `format` and `channel_count`."
        )
    return Packet(data, _stamp(message), wire, counted=True)


def _typed_arrays(audio: Any, stamp: float | None) -> Packet:
    """The layout of mgonzs13/audio_common."""
    dtype = _PORTAUDIO_FORMATS.get(audio.info.format)
    if dtype is None:
        raise MalformedMessage(f"unknown `format` {audio.info.format}. Start the driver with `format:=8`.")
    wire = WireFormat(audio.info.rate, audio.info.channels, encoding_named(dtype))
    return Packet(_as_bytes(getattr(audio.audio_data, f"{dtype}_data"), dtype), stamp, wire)


def _bare_bytes(audio: Any) -> NDArray | None:
    """The `uint8[] data` of an AudioData; an image has such a field too, but others beside it."""
    fields = getattr(audio, "__dataclass_fields__", None) or audio.get_fields_and_field_types()
    if [name for name in fields if not name.startswith("_")] != ["data"]:
        return None
    data = np.asarray(audio.data)
    return data if data.dtype == np.uint8 else None


def _stamp(message: Any) -> float | None:
    """A header that its driver left at zero counts as none."""
    return (seconds(message.header.stamp) or None) if hasattr(message, "header") else None


def _as_bytes(values: Any, dtype: str) -> NDArray:
    return np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).view(np.uint8)
