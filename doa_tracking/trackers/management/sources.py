"""All the sources that are tracked, tentative or confirmed: one row of each table per source."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.beliefs import Beliefs
from doa_tracking.trackers.management.evidence import Echoes
from doa_tracking.trackers.management.hearing import Hearing
from doa_tracking.trackers.management.modes import LEVEL
from doa_tracking.trackers.management.rays import Views
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.region import MIN_RANGE_M, RANGE_SIGMA, USUAL_RANGE_M, Region
from doa_tracking.trackers.management.sensors import Sensors
from doa_tracking.trackers.management.sides import LEVEL_SIGMA, SURE
from doa_tracking.trackers.management.sightlines import Sightlines

_LEVELLING = 0.2  # of the way to its level, per review, for a source that only a line hears


class Sources:
    def __init__(self, sensors: Sensors, region: Region) -> None:
        self.sensors, self.region = sensors, region
        self.records: list[TrackRecord] = []
        self.echoes = Echoes()
        self.beliefs = Beliefs(len(sensors.names), region.height is not None)
        self.hearing = Hearing(len(sensors.names))

    def add(self, record: TrackRecord, position: NDArray) -> None:
        """With no more certainty than the prior's."""
        offset = position - self.sensors.origins[record.anchor]
        distance = max(math.hypot(*offset), MIN_RANGE_M)
        covariance = RANGE_SIGMA**2 * np.outer(offset, offset) + (LEVEL_SIGMA * distance) ** 2 * np.eye(3)
        self.records.append(record)
        self.beliefs.add(position, covariance)
        self.hearing.add()
        self.hold_to_prior()

    def delete(self, ended: Collection[TrackRecord]) -> None:
        if ended:
            rows = [row for row, record in enumerate(self.records) if record not in ended]
            self.beliefs.keep(rows)
            self.hearing.keep(rows)
            self.records = [self.records[row] for row in rows]

    def anchors(self) -> NDArray:
        """(T, 6): the position and the velocity of the array that hears each source best."""
        return self.sensors.states[[record.anchor for record in self.records]]

    def sightlines(self, views: Views) -> Sightlines:
        return self.hearing.sightlines(self.beliefs.mean[:, :3], views)

    def allow_for_turns(self) -> None:
        """On the wrong side of an array that turns, a source seems to move by twice the turn. A belief must
        be able to follow that, until it shows the side to be wrong."""
        for row, record in enumerate(self.records):
            if record.side.log_odds < SURE and (turn := self.sensors.turns.item(record.anchor)):
                arc = 2 * turn * math.dist(self.beliefs.mean[row, :3], self.sensors.origins[record.anchor])
                self.beliefs.blur(row, np.diag(LEVEL) * (2 * arc) ** 2)

    def hold_to_prior(self) -> None:
        """Keep what no array measures from drifting: the range along a ray, and the height round a line."""
        beliefs, anchors = self.beliefs, self.anchors()
        offsets = beliefs.mean[:, :3] - anchors[:, :3]
        distances = np.sqrt((offsets * offsets).sum(1)) + 1e-9
        outward = offsets / distances[:, None]
        usual = np.maximum(distances * (2 - distances / USUAL_RANGE_M), 0)  # linear in the inverse range
        sigmas = RANGE_SIGMA * np.maximum(distances, MIN_RANGE_M)
        beliefs.limit(outward, (outward * anchors[:, :3]).sum(1) + usual, sigmas, anchors)
        upward = np.tile((0.0, 0.0, 1.0), (len(anchors), 1))
        lines = self.sensors.views.cone[[record.anchor for record in self.records]]
        middle, sigma = self.region.heights
        if math.isfinite(sigma):
            beliefs.limit(upward, np.full(len(anchors), middle), np.full(len(anchors), sigma), anchors)
        elif lines.any():
            pulls = _LEVELLING * (lines & [not record.ranged for record in self.records])
            sigmas = np.where(lines, LEVEL_SIGMA * distances, 1e9)
            beliefs.limit(upward, anchors[:, 2], sigmas, anchors, pulls[:, None])
        if self.region.bounded:
            beliefs.confine(self.region.low, self.region.high, anchors)
