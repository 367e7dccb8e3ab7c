"""Any bag as one stream of messages: MCAP, SQLite or ROS 1, a folder or a single file."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Generator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from doa_tracking.errors import UserError
from doa_tracking.io.bags.definitions import typestore_for
from doa_tracking.io.bags.parts import open_parts
from doa_tracking.io.bags.salvage import Topic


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
        self._parts = open_parts(path)
        self.types = {_name(topic): topic.type for part in self._parts for topic in sorted(part.topics)}
        """The type of each topic that has messages. Topics have a leading slash."""
        self._decoders: dict[tuple[str, str], Callable[[bytes], Any]] = {}
        times = [time for part in self._parts for time in part.span]
        self.duration = (max(times, default=0) - min(times, default=0)) * 1e-9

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
            wanted = [topic for topic in part.topics if _name(topic) in topics]
            decoders = {topic: self._decoder(topic, part.kind == ".bag") for topic in wanted}
            for topic, arrival, data in part.messages(decoders) if wanted else ():
                yield Entry(_name(topic), arrival / 10**9, decoders[topic](data))

    def first(self, topic: str) -> Any:
        with closing(self.read([topic])) as entries:
            return next((entry.message for entry in entries if entry.message is not None), None)

    def _decoder(self, topic: Topic, ros1: bool) -> Callable[[bytes], Any]:
        key = (topic.type, topic.definition)
        if key not in self._decoders:
            try:
                store = _embedded_types(topic)
            except Exception:  # The parsers fail in many ways on a damaged definition.
                store = None
            store = store or typestore_for(topic.type)
            if store is None:
                raise UserError(
                    f"{self.path}: {topic.name} carries {topic.type}, which the bag does not"
                    " define and which is no driver's that we know. docs/drivers.md lists those."
                )
            self._decoders[key] = _forgiving(
                store.deserialize_ros1 if ros1 else store.deserialize_cdr, key[0]
            )
        return self._decoders[key]


def _name(topic: Topic) -> str:
    return "/" + topic.name.lstrip("/")


def _forgiving(deserialize: Callable[[bytes, str], Any], type_name: str) -> Callable[[bytes], Any]:
    def decode(data: bytes) -> Any:
        try:
            return deserialize(data, type_name)
        except Exception:  # The generated code fails in many ways on damaged bytes.
            return None

    return decode


def _embedded_types(topic: Topic) -> Typestore | None:
    """A store for each type, so that no other topic's definitions can clash with it."""
    text = topic.definition
    if not text.strip():
        return None
    store = get_typestore(Stores.EMPTY)
    if topic.language == "msg":
        store.register(get_types_from_msg(text, topic.type))
    else:
        sections = [section for section in re.split(r"^=+\nIDL: .*\n", text, flags=re.M) if section.strip()]
        store.register(
            {name: each for section in sections for name, each in get_types_from_idl(section).items()}
        )
    return store
