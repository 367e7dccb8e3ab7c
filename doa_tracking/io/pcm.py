"""Bare PCM bytes as samples, under the names that GStreamer, ALSA and the drivers give the layouts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError


@dataclass(frozen=True)
class Encoding:
    kind: Literal["S", "U", "F"]
    """Signed, unsigned or floating point."""
    bits: int
    size: int
    """Bytes per sample. Where that is more than `bits` need, the high ones are padding."""
    big_endian: bool = False

    def __str__(self) -> str:
        """GStreamer's name."""
        padding = f"_{8 * self.size}" if 8 * self.size != self.bits else ""
        order = "" if self.size == 1 else "BE" if self.big_endian else "LE"
        return f"{self.kind}{self.bits}{padding}{order}"


def _encodings() -> dict[str, Encoding]:
    integers = [(8, 1), (16, 2), (24, 3), (24, 4), (32, 4)]
    known = [
        Encoding(kind, bits, size, big_endian and size > 1)  # type: ignore[arg-type]
        for kind, sizes in (("S", integers), ("U", integers), ("F", [(32, 4), (64, 8)]))
        for bits, size in sizes
        for big_endian in (False, True)
    ]
    return {str(encoding): encoding for encoding in known}


_ENCODINGS = _encodings()
# fmt: off
_ALIASES = {
    # audio_utils
    "SIGNED_8": "S8", "SIGNED_16": "S16LE", "SIGNED_24": "S24LE", "SIGNED_PADDED_24": "S24_32LE",
    "SIGNED_32": "S32LE", "UNSIGNED_8": "U8", "UNSIGNED_16": "U16LE", "UNSIGNED_24": "U24LE",
    "UNSIGNED_PADDED_24": "U24_32LE", "UNSIGNED_32": "U32LE", "FLOAT": "F32LE", "DOUBLE": "F64LE",
    # ALSA, whose S24_LE is padded while GStreamer's S24LE is not
    "S16_LE": "S16LE", "S24_3LE": "S24LE", "S24_LE": "S24_32LE", "S32_LE": "S32LE", "FLOAT_LE": "F32LE",
    # NumPy
    "INT8": "S8", "UINT8": "U8", "INT16": "S16LE", "INT32": "S32LE", "FLOAT32": "F32LE", "FLOAT64": "F64LE",
}
# fmt: on


def encoding_named(name: str) -> Encoding:
    key = name.strip().upper()
    encoding = _ENCODINGS.get(_ALIASES.get(key, key))
    if encoding is None:
        raise UserError(
            f"unknown sample format '{name}'. The usual ones are S16LE, S24LE (3 bytes), S24_32LE (4 bytes),"
            " S32LE and F32LE."
        )
    return encoding


def decode(data: NDArray, encoding: Encoding, channel_count: int) -> NDArray:
    """Interleaved bytes as float32, shaped (samples, channels), with full scale at 1."""
    order = ">" if encoding.big_endian else "<"
    if encoding.kind == "F":
        with np.errstate(over="ignore", invalid="ignore"):
            return data.view(f"{order}f{encoding.size}").astype(np.float32).reshape(-1, channel_count)
    if encoding.kind == "S" and encoding.bits == 8 * encoding.size and encoding.size != 3:
        whole = data.view(f"{order}i{encoding.size}").astype(np.float32)
        return (whole * np.float32(2.0 ** (1 - encoding.bits))).reshape(-1, channel_count)
    # With a sample in the top bits of an int32, every depth has the same sign bit and full scale.
    samples = data.reshape(-1, encoding.size)
    used = encoding.bits // 8
    words = np.zeros((len(samples), 4), np.uint8)
    words[:, 4 - used :] = (samples[:, ::-1] if encoding.big_endian else samples)[:, :used]
    if encoding.kind == "U":
        words[:, 3] ^= 0x80
    return (words.view("<i4").astype(np.float32) * np.float32(2.0**-31)).reshape(-1, channel_count)


_MPEG1_KBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_KBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the header's version field: MPEG 1, 2 and 2.5


def is_mp3(data: NDArray) -> bool:
    """Whether the bytes are whole MP3 frames, as an encoder sends them.

    PCM can begin like a frame, but the lengths that such headers claim do not add up to the block's.
    """
    at = 0
    while length := _mp3_frame_length(data[at : at + 3].tobytes()):
        at += length
    return at == len(data) > 0


def _mp3_frame_length(head: bytes) -> int:
    if len(head) < 3 or head[0] != 0xFF or head[1] & 0xE6 != 0xE2:  # the sync bits, and layer III
        return 0
    divisor = _RATE_DIVISORS.get(head[1] >> 3 & 3)
    rate = (44_100, 48_000, 32_000, 0)[head[2] >> 2 & 3]
    kbits = (_MPEG1_KBITS if divisor == 1 else _MPEG2_KBITS)[head[2] >> 4]
    if not (divisor and rate and kbits):
        return 0
    return (144_000 if divisor == 1 else 72_000) * kbits * divisor // rate + (head[2] >> 1 & 1)
