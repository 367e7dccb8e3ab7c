"""The base of every tracker that leaves its track management to this package."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management.association import Association, associate, unassociated
from doa_tracking.trackers.management.bank import Bank
from doa_tracking.trackers.management.confirmation import confirm, has_room
from doa_tracking.trackers.management.deleter import deletions, surplus
from doa_tracking.trackers.management.history import History
from doa_tracking.trackers.management.identities import Identities
from doa_tracking.trackers.management.initiator import Birth, Initiator
from doa_tracking.trackers.management.ranging import RangeBelief
from doa_tracking.trackers.management.rays import Rays, pack
from doa_tracking.trackers.management.records import TrackRecord, travel
from doa_tracking.trackers.management.region import Region
from doa_tracking.trackers.management.report import bearing_from
from doa_tracking.trackers.management.reporter import Reporter
from doa_tracking.trackers.management.residuals import residual_sums
from doa_tracking.trackers.management.sensors import Sensors
from doa_tracking.types import STEP_S, Observation, Track

_BIRTH_SHARE = 0.35  # of the confirming evidence, to start a tentative track
_QUIET_PRIOR = 0.4  # that a tentative or coasting track sounds, against an active one
_UNSEEN_S = 0.21  # a runner can turn a corner between two words
_APART_M = 1.0
_LOST_ANGLE = 0.35  # radians: a coasting track this vague waits for the initiator to find it


class TrackManager(ABC):
    """Association, initiation, range, confirmation and deletion, around any filter.

    A subclass gives `Params`, derived from `ManagementParams`, and `make_bank`.
    """

    directions_only = False
    """For a method that never gives a position."""
    allows_for_bias = False
    """Report the triangulated position and its bias, in place of the filter's own moments."""

    def __init__(self, params: Any, rig: Rig) -> None:
        self.params, self.rig = params, rig
        self.region = Region.of(
            replace(rig, bounds=None, source_height=None) if self.directions_only else rig
        )
        self.sensors = Sensors(rig)
        self._bank = self.make_bank()
        self._initiator, self._identities = Initiator(self.region), Identities()
        self._reporter = Reporter(self.sensors, self.region if self.allows_for_bias else None)
        self._records: list[TrackRecord] = []
        self._history: History | None = None
        self._t: float | None = None

    @abstractmethod
    def make_bank(self) -> Bank: ...

    def step(self, t: float, observations: Sequence[Observation]) -> list[Track]:
        dt, self._t = STEP_S if self._t is None else t - self._t, t
        sounding = self.sensors.hear(observations)
        if self._records:
            self._bank.predict(dt)
        if sounding:
            rays = pack(sounding, self.sensors.index, self.sensors.solitude, self.sensors.unresolved)
            self.sensors.face(rays)
            association = self._update(t, rays, sounding) if self._records else unassociated(rays)
            self._initiate(t, rays, association)
        if self._records:
            self._estimate(t)
            self._review(t)
        if self._history:
            self._history.add(t, self._records, self._bank.snapshots() if self._records else [])
        return self._reporter.tracks(t, self._records)

    def notes(self) -> list[str]:
        return self._reporter.notes

    def keep_history(self) -> None:
        self._history = History()

    def smoothed(self) -> Iterator[tuple[float, list[Track]]]:
        """Every step again, with each track smoothed and shown from its birth instead of its confirmation."""
        for t, tracks in self._history.smoothed(self._bank) if self._history else ():
            yield t, tracks[: self.params.max_sources]

    def _update(self, t: float, rays: Rays, observations: Sequence[Observation]) -> Association:
        records = self._records
        priors = [1.0 if each.is_sounding(t) else 0.0 if each.lost else _QUIET_PRIOR for each in records]
        association = associate(rays, *self._bank.sigma_points(), priors, self.sensors.solitude)
        self._bank.update(observations, association)
        positions = self._bank.positions()
        residuals = [record.belief.residuals for record in records]
        sums = residual_sums(
            rays, association.weights, association.leading, association.leads, positions, residuals
        )
        for index, (record, evidence) in enumerate(zip(records, association.evidence, strict=True)):
            record.hear(t, evidence)
            record.belief.hear(t, sums[index], positions[index], self.sensors)
            if record.is_active(t) and record.belief.is_due(t):  # clutter alone must move no track
                self._refresh(t, index, positions[index])
        return association

    def _initiate(self, t: float, rays: Rays, association: Association) -> None:
        # Even with no room for another track, a birth may give a bearing its range.
        rangeless = len(self.rig.arrays) > 1 and not all(record.belief.known for record in self._records)
        if not (rangeless or has_room(self._records, t, self.params.max_sources)):
            return
        if birth := self._initiator.offer(t, rays, association, _BIRTH_SHARE * self.params.confirm_evidence):
            self._start(t, birth)

    def _start(self, t: float, birth: Birth) -> None:
        belief = RangeBelief(len(self.rig.arrays))
        sums = residual_sums(
            birth.rays,
            birth.weights[..., None],
            birth.support[None],
            [1.0],
            birth.position[None],
            [belief.residuals],
        )
        belief.residuals.add(sums[0])
        self._bank.add(birth.position, birth.covariance)
        self._records.append(TrackRecord.new(t, birth.evidence, belief))
        self._refresh(t, len(self._records) - 1, birth.position)

    def _refresh(self, t: float, index: int, position: NDArray) -> None:
        record = self._records[index]
        move = record.belief.refresh(t, position, self.sensors, self.region, self.params.still_sources)
        if move:
            self._bank.relocate(index, move)
            if self._history:
                self._history.note_relocation(record, math.dist(move.source, move.target))

    def _estimate(self, t: float) -> None:
        for record, mean, covariance in zip(self._records, *self._bank.moments(), strict=True):
            sigma, active = math.sqrt(max(sum(covariance.diagonal().tolist()[:3]), 0)), record.is_active(t)
            if self._as_published:
                record.belief.known = True
            elif t - record.heard > _UNSEEN_S:
                record.belief.coast(sigma, travel(record.speed, t - record.heard))
            elif not self.directions_only:
                # The published filters' own uncertainty is no measure of what the arrays can observe.
                record.belief.decide(sigma if self.allows_for_bias else 0.0)
                record.note_velocity(mean[3:])
            record.lost = (
                not active and self.params.max_sources > 1 and self._is_vague(record, mean, covariance)
            )
            record.report = self._reporter.report(record, t, mean[:3], self.params.coast_s)
            record.mean, record.covariance = record.report.moments(mean, covariance)

    @property
    def _as_published(self) -> bool:
        """The single-source papers give a position at every step, from arrays that stand apart."""
        if self.allows_for_bias or self.directions_only or self.params.max_sources > 1:
            return False
        return float(np.ptp(self.sensors.origins, axis=0).max()) > _APART_M

    def _is_vague(self, record: TrackRecord, mean: NDArray, covariance: NDArray) -> bool:
        origin = self.sensors.origins[record.belief.anchor]
        return bearing_from(origin, mean[:3], covariance[:3, :3])[1] > _LOST_ANGLE

    def _review(self, t: float) -> None:
        params, identities = self.params, self._identities
        self._delete(deletions(self._records, identities, t, params))
        self._delete(confirm(self._records, identities, t, self.sensors.solitude, params))
        self._delete(surplus(self._records, params.max_sources))
        for record in self._records:
            identities.note(record)

    def _delete(self, ended: set[TrackRecord]) -> None:
        if ended:
            self._bank.keep([index for index, record in enumerate(self._records) if record not in ended])
            self._records = [record for record in self._records if record not in ended]
            if self._history:
                self._history.forget_tentative(ended)
