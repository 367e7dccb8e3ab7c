"""Reading a bag's files from their first message on, where `rosbags` refuses them.

It needs a file's index, which a killed recorder never wrote, and it gives up on a whole file for one
topic that it does not understand.
"""

from __future__ import annotations

import io
import sqlite3
import struct
import sys
import zlib
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["Damaged", "Message", "Topic", "scan_mcap", "scan_sqlite", "zstd"]

_MCAP_MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 0x02, 0x03, 0x04, 0x05, 0x06, 0x0F
_LANGUAGES = {"ros2msg": "msg", "ros2idl": "idl", "omgidl": "idl"}
_MAX_RECORD_BYTES = 1 << 30


class Topic(NamedTuple):
    name: str
    type: str
    language: str = ""
    """That of the definition: "msg", "idl", or "" if there is none."""
    definition: str = ""


Message = tuple[Topic, int, bytes]
"""With the time of its arrival, in nanoseconds."""


class Damaged(Exception):
    """Raised after the last message that could be read."""


def scan_sqlite(path: Path) -> Iterator[Message]:
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
            database.execute("PRAGMA writable_schema = ON")  # or a file shorter than it says is refused
            known = {}
            if database.execute("PRAGMA table_info(message_definitions)").fetchall():
                query = "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
                known = {kind: _definition(*rest) for kind, *rest in database.execute(query)}
            rows = database.execute("SELECT id, name, type FROM topics")
            topics = {key: Topic(name, kind, *known.get(kind, ())) for key, name, kind in rows}
            for key, arrival, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
                if key in topics:
                    yield topics[key], arrival, data
    except sqlite3.Error as error:
        raise Damaged(str(error)) from error


def scan_mcap(path: Path) -> Iterator[Message]:
    schemas: dict[int, tuple[str, ...]] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        if file.read(len(_MCAP_MAGIC)) != _MCAP_MAGIC:
            raise Damaged("it is no MCAP file")
        try:
            for kind, body in _records(file):
                if kind in (_DATA_END, _FOOTER):
                    return
                key = int.from_bytes(body.read(2), "little")
                if kind == _SCHEMA:
                    schemas[key] = (_text(body), *_definition(_text(body), _text(body)))
                elif kind == _CHANNEL:
                    schema = schemas.get(int.from_bytes(body.read(2), "little"), ("",))
                    topics[key] = Topic(_text(body), *schema)
                elif kind == _MESSAGE and key in topics:
                    _, arrival, _ = struct.unpack("<IQQ", body.read(20))
                    yield topics[key], arrival, body.read()
        except (
            struct.error,
            zstd.ZstdError,
            RuntimeError,
        ) as error:  # the last is lz4's, and includes nesting
            raise Damaged(f"a record is damaged: {error}") from error
    raise Damaged("it was never finished")


def _records(stream: BinaryIO) -> Iterator[tuple[int, io.BytesIO]]:
    """The whole records, with those of each chunk in its place."""
    while len(head := stream.read(9)) == 9:
        kind, size = struct.unpack("<BQ", head)
        body = stream.read(min(size, _MAX_RECORD_BYTES))
        if kind == _CHUNK:
            yield from _records(_unpack_chunk(io.BytesIO(body), whole=len(body) == size))
        elif len(body) == size:
            yield kind, io.BytesIO(body)


def _unpack_chunk(body: io.BytesIO, whole: bool) -> io.BytesIO:
    """Of a chunk that was cut off, as much as can be decompressed."""
    _, _, _, checksum = struct.unpack("<QQQI", body.read(28))
    compression = _text(body)
    data = body.read()[8:]
    if compression == "zstd":
        data = zstd.ZstdDecompressor().decompress(data, _MAX_RECORD_BYTES)
    elif compression == "lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data, _MAX_RECORD_BYTES)
    elif compression:
        raise Damaged(f"its compression, '{compression}', is unknown")
    if whole and checksum not in (0, zlib.crc32(data)):
        raise Damaged("a chunk does not match its checksum")
    return io.BytesIO(data)


def _text(body: io.BytesIO) -> str:
    return body.read(int.from_bytes(body.read(4), "little")).decode(errors="replace")


def _definition(encoding: str, text: str) -> tuple[str, str]:
    """rosbag2 writes the encoding `unknown` where it finds no definition, as for an action's feedback."""
    return (_LANGUAGES[encoding], text) if encoding in _LANGUAGES else ("", "")
