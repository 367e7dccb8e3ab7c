"""Any bag as one stream of messages: MCAP, SQLite or ROS 1, a folder or a single file."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from doa_tracking.errors import UserError
from doa_tracking.io.bags.definitions import typestore_for

_REPAIRS = {".mcap": "mcap recover", ".db3": "ros2 bag reindex", ".bag": "rosbag reindex"}


@dataclass(frozen=True)
class Entry:
    topic: str
    arrival: float
    """When the recorder received it."""
    message: Any
    """None if its bytes do not fit its type."""


class Bag:
    """Holds no file open: each pass opens its own, so several can be under way at once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.types: dict[str, str] = {}
        """The type of each topic that has messages. Topics have a leading slash."""
        self._parts = _parts(path)
        self._decoders: dict[tuple[str, str], Callable[[bytes], Any]] = {}
        starts, ends = [], []
        for part in self._parts:
            with _opened(part) as reader:
                self.types.update(
                    {_topic(each): each.msgtype for each in reader.connections if each.msgcount}
                )
                starts.append(reader.start_time * 1e-9)
                ends.append(reader.end_time * 1e-9)
        self.duration = max(max(ends) - min(starts), 0.0)

    def find(self, topic: str) -> str | None:
        """The bag's name for a topic. A relative one may have been recorded in any namespace."""
        absolute = "/" + topic.lstrip("/")
        if absolute in self.types:
            return absolute
        found = [] if topic == absolute else sorted(name for name in self.types if name.endswith(absolute))
        if len(found) > 1:
            raise UserError(
                f"{self.path}: {topic} could be {' or '.join(found)}. Name one in full in the rig."
            )
        return found[0] if found else None

    def read(self, topics: Collection[str]) -> Generator[Entry, None, None]:
        """The messages of some topics, in the order of their arrival."""
        for part in self._parts:
            with _opened(part) as reader:
                connections = [each for each in reader.connections if _topic(each) in topics]
                decoders = {each.id: self._decoder(each, part.suffix == ".bag") for each in connections}
                for connection, arrival, data in reader.messages(connections) if connections else ():
                    yield Entry(_topic(connection), arrival / 10**9, decoders[connection.id](data))

    def first(self, topic: str) -> Any:
        with closing(self.read([topic])) as entries:
            return next((entry.message for entry in entries if entry.message is not None), None)

    def _decoder(self, connection: Connection, ros1: bool) -> Callable[[bytes], Any]:
        key = (connection.msgtype, connection.msgdef.data)
        if key not in self._decoders:
            store = _embedded_types(connection) or typestore_for(connection.msgtype)
            if store is None:
                raise UserError(
                    f"{self.path}: {connection.topic} carries {connection.msgtype}, which the bag does not"
                    " define and which is no driver's that we know. docs/drivers.md lists those."
                )
            self._decoders[key] = _forgiving(
                store.deserialize_ros1 if ros1 else store.deserialize_cdr, key[0]
            )
        return self._decoders[key]


def _topic(connection: Connection) -> str:
    return "/" + connection.topic.lstrip("/")


def _forgiving(deserialize: Callable[[bytes, str], Any], type_name: str) -> Callable[[bytes], Any]:
    def decode(data: bytes) -> Any:
        try:
            return deserialize(data, type_name)
        except Exception:  # The generated code fails in many ways on damaged bytes.
            return None

    return decode


def _embedded_types(connection: Connection) -> Typestore | None:
    """A store for each type, so that no other topic's definitions can clash with it."""
    text = connection.msgdef.data
    if not text.strip():
        return None
    store = get_typestore(Stores.EMPTY)
    if connection.msgdef.format == MessageDefinitionFormat.MSG:
        store.register(get_types_from_msg(text, connection.msgtype))
    else:
        sections = [section for section in re.split(r"^=+\nIDL: .*\n", text, flags=re.M) if section.strip()]
        store.register(
            {name: each for section in sections for name, each in get_types_from_idl(section).items()}
        )
    return store


def _parts(path: Path) -> list[Path]:
    """What to open, in order. A folder whose recorder was killed has files but no metadata.yaml."""
    if not path.exists():
        raise UserError(f"there is no bag at {path}.")
    if path.name == "metadata.yaml":
        return [path.parent]
    if (path / "metadata.yaml").is_file() or (path.is_file() and path.suffix in _REPAIRS):
        return [path]
    files = [file for file in path.iterdir() if file.suffix in _REPAIRS] if path.is_dir() else []
    if not files:
        raise UserError(f"{path} is no bag. Name a bag's folder, or a file that ends in .mcap, .db3 or .bag.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(12), file.name))


@contextmanager
def _opened(part: Path) -> Iterator[Any]:
    try:
        with (rosbag1.Reader if part.suffix == ".bag" and part.is_file() else rosbag2.Reader)(part) as reader:
            yield reader
    except UserError:
        raise
    except Exception as error:  # from rosbags, SQLite, a decompressor or the file system
        files = part.iterdir() if part.is_dir() else [part]
        repair = next(
            (_REPAIRS[file.suffix] for file in files if file.suffix in _REPAIRS), "ros2 bag reindex"
        )
        raise UserError(
            f"cannot read the bag {part}: {str(error).rstrip('.') or type(error).__name__}. If its"
            f" recording was cut short, try `{repair}`."
        ) from error
