"""Every step of every track, kept for smoothing."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.bank import Bank
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.report import Report
from doa_tracking.types import Track

_OFFSET_STEPS = 61
_MAX_JUMP = 0.1  # of its distance: a longer relocation is not smoothed over


class _Entry(NamedTuple):
    t: float
    stretch: int
    snapshot: Any
    report: Report


class History:
    def __init__(self) -> None:
        self._times: list[float] = []
        self._entries: dict[TrackRecord, list[_Entry]] = defaultdict(list)
        self._stretches: dict[TrackRecord, int] = defaultdict(int)

    def add(self, t: float, records: list[TrackRecord], snapshots: list[Any]) -> None:
        self._times.append(t)
        for record, snapshot in zip(records, snapshots, strict=True):
            self._entries[record].append(_Entry(t, self._stretches[record], snapshot, record.report))

    def note_relocation(self, record: TrackRecord, length: float) -> None:
        """A jump of the filter is no motion of the source."""
        self._stretches[record] += length > _MAX_JUMP * record.belief.fix.distance

    def forget_tentative(self, ended: set[TrackRecord]) -> None:
        for record in ended:
            if record.id is None:
                self._entries.pop(record, None)
                self._stretches.pop(record, None)

    def smoothed(self, bank: Bank) -> Iterator[tuple[float, list[Track]]]:
        """Where two tracks of one id overlap in time, the later one stands."""
        tracks: dict[float, dict[int, Track]] = defaultdict(dict)
        for record in sorted(self._entries, key=lambda record: record.born):
            if record.id is None:
                continue
            for t, report, mean, covariance in _smooth(self._entries[record], bank):
                if not report.masked:
                    tracks[t][record.id] = report.track(record.id, *report.moments(mean, covariance))
        for t in self._times:
            yield t, [track for _, track in sorted(tracks[t].items())]


def _smooth(entries: list[_Entry], bank: Bank) -> Iterator[tuple[float, Report, NDArray, NDArray]]:
    for _, group in itertools.groupby(entries, key=lambda entry: entry.stretch):
        stretch = list(group)
        times = [entry.t for entry in stretch]
        moments = bank.smooth([entry.snapshot for entry in stretch], np.diff(times))
        yield from zip(times, _with_hindsight([entry.report for entry in stretch]), *moments, strict=True)


def _with_hindsight(reports: list[Report]) -> list[Report]:
    """The offsets averaged over the steps before and after. Their quick changes only made up for the
    filter's lag, which the smoother removes."""
    from scipy.ndimage import uniform_filter1d  # slow to import, and only smoothing needs it

    corrections = [report.correction for report in reports if report.correction]
    if not corrections:
        return reports
    offsets = uniform_filter1d([each.offset for each in corrections], _OFFSET_STEPS, axis=0)
    return [
        report._replace(correction=correction._replace(offset=offset))
        for report, offset, correction in zip(reports, offsets, corrections, strict=True)
    ]
