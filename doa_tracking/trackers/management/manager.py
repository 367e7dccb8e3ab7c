"""The base of every tracker that leaves its track management to this package."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management import estimates
from doa_tracking.trackers.management.confirmation import confirm, expire
from doa_tracking.trackers.management.history import History
from doa_tracking.trackers.management.identities import Dormant, Identities
from doa_tracking.trackers.management.initiator import Initiator
from doa_tracking.trackers.management.modes import ACCELERATION
from doa_tracking.trackers.management.rays import levelled, pack
from doa_tracking.trackers.management.region import Region
from doa_tracking.trackers.management.reporter import Reporter
from doa_tracking.trackers.management.review import REVIEW_S, review
from doa_tracking.trackers.management.riders import Riders, SourceFilter
from doa_tracking.trackers.management.sensors import Sensors
from doa_tracking.trackers.management.sources import Sources
from doa_tracking.trackers.management.update import start, update
from doa_tracking.types import STEP_S, Observation, Track

_BIRTH_SHARE = 0.35  # of the confirming evidence, to start a tentative track


class TrackManager:
    """Association, initiation, range, confirmation and deletion.

    A subclass gives `Params`, derived from `ManagementParams`. It reports the management's own beliefs,
    unless its `make_filter` gives another filter.
    """

    directions_only = False
    """For a method that never gives a position."""

    def __init__(self, params: Any, rig: Rig) -> None:
        self.params, self.rig = params, rig
        self.region = Region.of(
            replace(rig, bounds=None, source_height=None) if self.directions_only else rig
        )
        self.sensors = Sensors(rig)
        self._sources = Sources(self.sensors, self.region)
        own = self.make_filter()
        self._riders = own and Riders(own, self._sources)
        self._initiator, self._identities = Initiator(self.region), Identities()
        self._reporter = Reporter(self.sensors)
        self._history: History | None = None
        self._t: float | None = None
        self._reviewed = self._sounded = -math.inf

    def make_filter(self) -> SourceFilter | None:
        return None

    @property
    def acceleration(self) -> float:
        return ACCELERATION

    def step(self, t: float, observations: Sequence[Observation]) -> list[Track]:
        dt, self._t = STEP_S if self._t is None else t - self._t, t
        sources, sounding = self._sources, self.sensors.hear(observations)
        if sources.records:
            self._predict(t, dt)
        if sounding:
            self._update(t, sounding)
        if sources.records and t - self._reviewed > REVIEW_S:
            self._review(t)
        confirm(sources, self._identities, t, self.params)
        # A published filter would drift through a long pause, so it starts anew after one.
        sources.delete(expire(sources.records, t, self.params, rests=not self._riders))
        return sorted(self._tracks(t), key=lambda track: track.id)

    def notes(self) -> list[str]:
        return self._reporter.notes

    def keep_history(self) -> None:
        self._history = History()

    def smoothed(self) -> Iterator[tuple[float, list[Track]]]:
        """Every step again, with each track smoothed and shown from its birth instead of its confirmation."""
        for t, tracks in self._history.smoothed(self._smooth) if self._history else ():
            if len(tracks) > self.params.max_sources:
                tracks = sorted(tracks, key=lambda track: not track.active)[: self.params.max_sources]
            yield t, sorted(tracks, key=lambda track: track.id)

    def _predict(self, t: float, dt: float) -> None:
        silent = [int(not each.is_active(t)) for each in self._sources.records]
        self._sources.beliefs.predict(dt, self.acceleration, silent, self.sensors.states)
        if self._riders:
            self._riders.predict(dt)

    def _update(self, t: float, observations: Sequence[Observation]) -> None:
        rays = pack(observations, self.sensors.index)
        if rays.ranged and self.region.height is not None:
            rays = levelled(rays, self.region.height)
        self.sensors.face(rays)
        if self.sensors.moving:
            self._sources.allow_for_turns()
        step, weights = update(self._sources, t, t - self._sounded, rays)
        self._sounded = t
        if self._riders:
            self._riders.update(observations, weights)
        if birth := self._initiator.offer(step, _BIRTH_SHARE * self.params.confirm_evidence):
            record = start(self._sources, t, birth)
            self._review(t)
            record.evidence = birth.evidence(record.clutter)

    def _review(self, t: float) -> None:
        self._reviewed = t
        review(self._sources, t, self.params)
        if self._riders:
            self._riders.follow(t, self._as_published)

    def _tracks(self, t: float) -> Iterator[Track]:
        sources, history = self._sources, self._history
        if history:
            history.begin(t, sources.records)
        for row, record in enumerate(sources.records):
            if record.absence or (record.id is None and not history):
                continue
            mean, covariance = sources.beliefs.mean[row, :6], sources.beliefs.covariance[row, :3, :3]
            if record.id is not None and record.heard == t:
                self._identities.note(Dormant(record.id, t, mean.copy(), covariance.copy()))
            placed = (record.ranged and not self.directions_only) or self._as_published
            report = self._reporter.report(record, t, self.params.coast_s, placed, mean[:3])
            if self._riders:
                state, moments = record.rider, self._riders.filter.moments(record.rider)
            else:
                state = estimates.estimate(sources, row)
                moments = estimates.shown(record, t, state, self.region)
            if history:
                history.add(record, state, report)
            if record.id is not None and not record.masked:
                yield report.track(record.id, *moments)

    def _smooth(self, states: list[Any], intervals: NDArray) -> Iterable[tuple[NDArray, NDArray]]:
        if self._riders:
            return map(self._riders.filter.moments, self._riders.filter.smooth(states, intervals))
        return estimates.smoothed(states, intervals, self.acceleration, self.region)

    @property
    def _as_published(self) -> bool:
        """The single-source papers give a position at every step, from arrays that stand a metre apart."""
        if not self._riders or self.directions_only or self.params.max_sources > 1:
            return False
        return float(np.ptp(self.sensors.origins, axis=0).max()) > 1
