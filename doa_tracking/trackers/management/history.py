"""Every step of every track, kept for smoothing."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.reporter import Report
from doa_tracking.types import Track

Smoother = Callable[[list[Any], NDArray], Iterable[tuple[NDArray, NDArray]]]
"""From one track's states, and the times between them, to its means and covariances with hindsight."""


class _Entry(NamedTuple):
    t: float
    stretch: int
    state: Any
    report: Report | None
    """None while it is masked."""


class History:
    def __init__(self) -> None:
        self._times: list[float] = []
        self._entries: dict[TrackRecord, list[_Entry]] = defaultdict(list)
        self._live: list[TrackRecord] = []

    def begin(self, t: float, records: list[TrackRecord]) -> None:
        """Start a step, and forget the tracks that have ended unconfirmed."""
        for record in self._live:
            if record.id is None and record not in records:
                del self._entries[record]
        self._times.append(t)
        self._live = list(records)

    def add(self, record: TrackRecord, state: Any, report: Report) -> None:
        entry = _Entry(self._times[-1], record.stretch, state, None if record.masked else report)
        self._entries[record].append(entry)

    def smoothed(self, smooth: Smoother) -> Iterator[tuple[float, list[Track]]]:
        """Where two tracks of one id overlap in time, the later one stands."""
        tracks: dict[float, dict[int, Track]] = defaultdict(dict)
        for record, entries in self._entries.items():
            if record.id is None:
                continue
            for _, group in itertools.groupby(entries, key=lambda entry: entry.stretch):
                stretch = list(group)
                moments = smooth([each.state for each in stretch], np.diff([each.t for each in stretch]))
                for entry, (mean, covariance) in zip(stretch, moments, strict=True):
                    if entry.report:
                        tracks[entry.t][record.id] = entry.report.track(record.id, mean, covariance)
        for t in self._times:
            yield t, [track for _, track in sorted(tracks[t].items())]
