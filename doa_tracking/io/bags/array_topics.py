"""Which of a bag's topics feed each array, and reading them."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

from doa_tracking.errors import UserError
from doa_tracking.io.bags.reader import Bag, Entry
from doa_tracking.io.drivers import AudioStream, OdasStream, audio_stream, audio_topics, info_topic
from doa_tracking.io.messages import MalformedMessage, frame_from_message
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.types import AudioBlock, DoaFrame

log = logging.getLogger(__name__)

_DOA_TYPE = "doa_tracking/msg/DoaArray"


class DoaStream:
    """One of our own `doa` topics, with the interface of the drivers' streams."""

    def __init__(self, array: ArrayConfig) -> None:
        self.losses: Counter[str] = Counter()
        self._name = array.name

    def add(self, index: int, message: Any, arrival: float) -> list[DoaFrame]:
        return [frame_from_message(message, self._name)]


Stream = AudioStream | OdasStream | DoaStream


@dataclass(frozen=True)
class ArrayTopics:
    array: ArrayConfig
    topics: tuple[str, ...]
    """As the bag names them."""
    kind: Callable[[ArrayConfig], Stream]


def choose_sources(bag: Bag, rig: Rig) -> list[ArrayTopics]:
    """For each array, the input that the rig names, or else its recorded directions."""
    found = {array.name: _source(bag, array) for array in rig.arrays}
    wanted = [
        f"'{array.name}' ({array.odas_topic or ', '.join(audio_topics(array))} or {array.name}/doa)"
        for array in rig.arrays
        if not found[array.name]
    ]
    if len(wanted) == len(found):
        likely = [
            name for name, kind in bag.types.items() if any(x in kind for x in ("Audio", "Doa", "Odas"))
        ]
        raise UserError(
            f"{bag.path} has no topic for the array {wanted[0]}, nor for any other. Its audio and direction"
            f" topics: {', '.join(sorted(likely)) or 'none'}. Give each array its `topic` in the rig."
        )
    for description in wanted:
        log.warning("%s has no topic for the array %s; the others go on without it.", bag.path, description)
    return [source for source in found.values() if source]


def _source(bag: Bag, array: ArrayConfig) -> ArrayTopics | None:
    named = (array.odas_topic,) if array.odas_topic else audio_topics(array)
    topics = tuple(found for topic in named if (found := bag.find(topic)))
    if len(topics) == len(named):
        if bag.types[topics[0]] == _DOA_TYPE:
            return ArrayTopics(array, topics[:1], DoaStream)
        return (
            ArrayTopics(array, topics, OdasStream) if array.odas_topic else _audio_source(bag, array, topics)
        )
    directions = bag.find(f"{array.name}/doa")
    if directions and bag.types[directions] == _DOA_TYPE:
        return ArrayTopics(array, (directions,), DoaStream)
    if topics:
        absent = ", ".join(topic for topic in named if not bag.find(topic))
        raise UserError(f"{bag.path} lacks {absent} of array '{array.name}'. Record every channel's topic.")
    return None


def _audio_source(bag: Bag, array: ArrayConfig, topics: tuple[str, ...]) -> ArrayTopics:
    if array.playback_topic and (playback := bag.find(array.playback_topic)):
        return ArrayTopics(array, (*topics, playback), audio_stream)
    if array.playback_topic:
        log.warning(
            "%s lacks %s, so the robot's own sound stays in. Record it too.", bag.path, array.playback_topic
        )
    return ArrayTopics(array, topics, AudioStream)


def read_sources(
    bag: Bag, sources: Sequence[ArrayTopics]
) -> Generator[tuple[float, AudioBlock | DoaFrame], None, None]:
    """Each block or frame with the time of its arrival. What had to be dropped is reported at the end."""
    feeds = [_Feed(bag, source) for source in sources]
    routes: dict[str, list[tuple[_Feed, int]]] = {}
    for feed in feeds:
        for index, topic in enumerate(feed.source.topics):
            routes.setdefault(topic, []).append((feed, index))
    for entry in bag.read(routes):
        for feed, index in routes[entry.topic]:
            yield from ((entry.arrival, item) for item in feed.take(index, entry))
    for feed in feeds:
        yield from ((block.end, block) for block in feed.flush())
        feed.report()


class _Feed:
    """One pass over one array's messages."""

    def __init__(self, bag: Bag, source: ArrayTopics) -> None:
        self.source = source
        self._path = bag.path
        self._stream = source.kind(source.array)
        self._used, self._malformed, self._fault = 0, 0, ""
        for index, topic in enumerate(source.topics):
            # However late it was recorded, it describes the audio from the start.
            if isinstance(self._stream, AudioStream) and info_topic(topic) in bag.types:
                self._stream.describe(index, bag.first(info_topic(topic)))

    def take(self, index: int, entry: Entry) -> Sequence[AudioBlock | DoaFrame]:
        try:
            if entry.message is None:
                raise MalformedMessage(f"the bytes on {entry.topic} do not fit their type.")
            items = self._stream.add(index, entry.message, entry.arrival)
        except MalformedMessage as error:
            self._malformed, self._fault = self._malformed + 1, str(error)
            return []
        except UserError as error:
            raise UserError(f"{self._path}: {error}") from error
        self._used += 1
        return items

    def flush(self) -> list[AudioBlock]:
        return self._stream.flush() if isinstance(self._stream, AudioStream) else []

    def report(self) -> None:
        where = f"{self._path}: array '{self.source.array.name}'"
        if self._malformed > self._used:
            raise UserError(f"{self._path}: {self._fault}")
        if self._malformed:
            log.warning(
                "%s: dropped %d malformed messages. The last: %s", where, self._malformed, self._fault
            )
        for reason, count in self._stream.losses.items():
            log.warning("%s: %s: %d", where, reason, count)
