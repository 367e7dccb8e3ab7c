"""Files of samples whose header is missing or wrong: raw files, and WAV files that were never finished."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from doa_tracking.io import pcm
from doa_tracking.io.drivers.layouts import WireFormat

RAW_SUFFIXES = (".raw", ".pcm")

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_SEE_DS64 = 0xFFFFFFFF
_MAX_CHUNKS = 1000


@dataclass(frozen=True)
class Layout:
    """Samples that run from `offset` to the end of their file."""

    wire: WireFormat
    offset: int = 0
    stated_bytes: int | None = None
    """How many the header announces, if there is one."""


class BarePcm:
    """Reads like a `soundfile.SoundFile`, as far as `ArrayAudio` asks."""

    def __init__(self, path: Path, layout: Layout) -> None:
        self.name = str(path)
        self.samplerate, self.channels = layout.wire.sample_rate, layout.wire.channel_count
        self.frames = (path.stat().st_size - layout.offset) // layout.wire.frame_bytes
        self._wire = layout.wire
        self._file = path.open("rb")
        self._file.seek(layout.offset)

    def read(self, frames: int) -> NDArray:
        data = np.frombuffer(self._file.read(frames * self._wire.frame_bytes), np.uint8)
        whole = len(data) - len(data) % self._wire.frame_bytes
        return pcm.decode(data[:whole], self._wire.encoding, self.channels)

    def close(self) -> None:
        self._file.close()


def is_wav(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(12)
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:] == b"WAVE"


def unfinished_wav(path: Path) -> Layout | None:
    """The samples of a WAV file whose header gives a wrong length. None for any other file."""
    if not is_wav(path):
        return None
    end = path.stat().st_size
    wire, long_size = None, None
    with path.open("rb") as file:
        file.seek(12)
        for _ in range(_MAX_CHUNKS):
            if len(head := file.read(8)) < 8:
                break
            name, size = struct.unpack("<4sI", head)
            offset = file.tell()
            if name == b"data":
                size = long_size if size == _SEE_DS64 and long_size is not None else size
                finished = offset + size <= end and _only_metadata(file, offset + size, end)
                return Layout(wire, offset, size) if wire and not finished else None
            body = file.read(min(size, 40))
            if name == b"fmt " and len(body) >= 16:
                wire = _wire_format(body)
            elif name == b"ds64" and len(body) >= 16:
                long_size = int.from_bytes(body[8:16], "little")
            file.seek(offset + size + size % 2)
    return None


def _only_metadata(file: BinaryIO, start: int, end: int) -> bool:
    """Whether what follows the announced samples is a chunk or a tag, and so no more samples."""
    file.seek(start)
    head = file.read(9)
    if start % 2 and head[:1] == b"\0":  # not every writer pads an odd size
        head = head[1:]
    if len(head) < 8 or head.startswith((b"ID3", b"TAG", b"APETAGEX")):
        return True
    named = re.match(rb"[A-Za-z_][\w -]{3}", head) is not None
    return named and start + 8 + int.from_bytes(head[4:8], "little") <= end + 1


def _wire_format(body: bytes) -> WireFormat | None:
    """None for a compressed coding, which is left to libsndfile."""
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from("<HHIIHH", body)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(body[24:26], "little")
    size = frame_bytes // max(channels, 1)
    names = {
        # arecord writes ALSA's S24_LE, which is padded at the top, as 24 bits in 4 bytes.
        _INTEGER: {1: "U8", 2: "S16LE", 3: "S24LE", 4: "S24_32LE" if bits == 24 else "S32LE"},
        _FLOAT: {4: "F32LE", 8: "F64LE"},
    }
    name = names.get(tag, {}).get(size)
    return WireFormat(rate, channels, pcm.encoding_named(name)) if name and rate and channels else None
