"""Where the sources are at any moment: from a whole table of tracks, or from the newest live ones."""

from __future__ import annotations

import itertools
import sqlite3
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit
from doa_tracking.types import STEP_S, Track, TrackSet

LEAD_S = 0.2
"""A track is confirmed after its sound has begun, so a stored one is heard from this much earlier."""
_STALE_S = 1.0
_KEPT_STEPS = 200


class Cue(NamedTuple):
    """A track at one time."""

    t: float
    id: int
    x: float
    y: float
    z: float
    active: bool = True
    array: str = ""
    """If named, x, y and z are only a direction from this array, in the world's axes."""


@dataclass(frozen=True, eq=False)
class TrackedSource:
    id: int
    point: NDArray
    active: bool
    array: str = ""
    """As in `Cue`."""
    fade: float = 1.0
    """Rises from 0 when the track starts, and falls when it has ended."""

    @classmethod
    def of(cls, cue: Cue) -> TrackedSource:
        return cls(cue.id, np.array([cue.x, cue.y, cue.z]), bool(cue.active), cue.array)

    def seen_from(self, places: NDArray) -> tuple[NDArray, NDArray]:
        """Unit vectors to the source, and distances. A direction is the same, and as far, from everywhere."""
        offsets = np.broadcast_to(unit(self.point), places.shape) if self.array else self.point - places
        return unit(offsets), np.linalg.norm(offsets, axis=-1)


def cues_of(steps: Iterable[TrackSet]) -> Iterator[Cue]:
    for step in steps:
        for track in step.tracks:
            x, y, z = map(float, track.direction if track.position is None else track.position)
            array = track.array if track.position is None else ""
            yield Cue(step.t, int(track.id), x, y, z, bool(track.active), array)


class StoredSources:
    """Cues in any order and at any rate, joined by straight lines. Call it with rising times.

    If all cues have the same time, they are a still scene and hold throughout.
    """

    def __init__(self, cues: Iterable[Cue]) -> None:
        # A temporary database sorts on disk, so memory does not grow with the recording.
        self._database = sqlite3.connect("")
        self._database.execute(f"CREATE TABLE cues ({', '.join(Cue._fields)})")
        try:
            self._database.executemany(f"INSERT INTO cues VALUES ({', '.join('?' * len(Cue._fields))})", cues)
        except BaseException:
            self.close()
            raise
        first, last = self._database.execute("SELECT min(t), max(t) FROM cues").fetchone()
        self.empty = first is None
        self.span: tuple[float, float] = (-np.inf, np.inf) if first == last else (first, last)
        """The times that the cues cover."""
        self._coming = self._legs()
        self._next = next(self._coming, None)
        self._current: dict[int, tuple[Cue, Cue]] = {}

    def __call__(self, t: float) -> list[TrackedSource]:
        while self._next and (self._next[0] <= t or self._still):
            _, start, stop = self._next
            self._current[stop.id] = start, stop
            self._next = next(self._coming, None)
        if not self._still:
            self._current = {id_: leg for id_, leg in self._current.items() if t < leg[1].t + STEP_S}
        return [_between(start, stop, t) for start, stop in self._current.values()]

    def corners(self) -> NDArray:
        """The lowest and the highest x, y and z of the cues that are positions; no rows if none is."""
        query = "SELECT min(x), min(y), min(z), max(x), max(y), max(z) FROM cues WHERE NOT length(array)"
        values = self._database.execute(query).fetchone()
        return np.zeros((0, 3)) if None in values else np.reshape(values, (2, 3))

    def close(self) -> None:
        self._database.close()

    @property
    def _still(self) -> bool:
        return self.span[1] == np.inf

    def _legs(self) -> Iterator[tuple[float, Cue, Cue]]:
        """Each cue with the one before it in its track, in the order in which they are needed."""
        before = ", ".join(f"lag({name}, 1, {name}) OVER track" for name in Cue._fields)
        rows = self._database.execute(
            f"SELECT lag(t, 1, t - {LEAD_S}) OVER track AS needed, {before}, * FROM cues"
            " WINDOW track AS (PARTITION BY id ORDER BY t) ORDER BY needed, t"
        )
        width = len(Cue._fields)
        return ((row[0], Cue(*row[1 : width + 1]), Cue(*row[width + 1 :])) for row in rows)


def _between(start: Cue, stop: Cue, t: float) -> TrackedSource:
    if t >= stop.t or start.t == stop.t or start.array != stop.array:
        return TrackedSource.of(stop)
    first, second = TrackedSource.of(start), TrackedSource.of(stop)
    point = first.point + (second.point - first.point) * (t - start.t) / (stop.t - start.t)
    return TrackedSource(first.id, point, first.active, first.array)


class LiveSources:
    """The latest steps. While the audio is held back, a track is heard from before it was confirmed."""

    def __init__(self, lead: float = _STALE_S) -> None:
        self._steps: deque[TrackSet] = deque(maxlen=_KEPT_STEPS)
        self._lead = lead

    def add(self, step: TrackSet) -> None:
        if self._steps and step.t < self._steps[-1].t:  # time has started again
            self._steps.clear()
        self._steps.append(step)

    def covers(self, t: float) -> bool:
        return bool(self._steps) and self._steps[0].t - _STALE_S <= t <= self._steps[-1].t + _STALE_S

    def __call__(self, t: float) -> list[TrackedSource]:
        return [TrackedSource.of(cue) for cue in cues_of([TrackSet(t, tuple(self.tracks(t).values()))])]

    def tracks(self, t: float) -> dict[int, Track]:
        """By id, each as it is at `t`, or when it starts."""
        if not self.covers(t):
            return {}
        since = min(t - STEP_S / 2, self._steps[-1].t)
        newest_first = itertools.takewhile(lambda step: step.t >= since, reversed(self._steps))
        return {track.id: track for step in newest_first if step.t <= t + self._lead for track in step.tracks}
