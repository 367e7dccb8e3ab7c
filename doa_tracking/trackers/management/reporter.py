"""From a track's moments to what users get: a position or a bearing, and a note of what was assumed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import angle_between
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.region import RANGE_SIGMA
from doa_tracking.trackers.management.sensors import Sensors
from doa_tracking.trackers.management.sides import SURE
from doa_tracking.types import Track

_SAME_VIEW = 0.15  # radians by which a bearing may be worse, to be given from the rig's first array
_NOTE_AFTER_S = 2.01  # a turn of the array, or another array, gets this long to settle a doubt


class Report(NamedTuple):
    """All that a track says at one step, apart from its id and its moments."""

    active: bool
    existence: float
    viewpoint: tuple[str, NDArray] | None
    """For a source of unknown range: the name and the place of the array to give its bearing from."""

    def track(self, identity: int, mean: NDArray, covariance: NDArray) -> Track:
        if self.viewpoint is None:
            return Track(identity, mean[:3], mean[3:], covariance, self.active, self.existence)
        name, origin = self.viewpoint
        direction, sigma = bearing_from(origin, mean[:3], covariance[:3, :3])
        return Track(
            identity,
            active=self.active,
            existence=self.existence,
            array=name,
            origin=origin,
            direction=direction,
            direction_sigma=sigma,
        )


def bearing_from(origin: NDArray, position: NDArray, covariance: NDArray) -> tuple[NDArray, float]:
    """The direction of a place, and its root-mean-square error in radians."""
    offset = position - origin
    distance = max(math.hypot(*offset.tolist()), 1e-9)
    direction = offset / distance
    across = max(sum(covariance.diagonal().tolist()) - float(direction.dot(covariance).dot(direction)), 0.0)
    return direction, math.atan(math.sqrt(across) / distance)


class Reporter:
    def __init__(self, sensors: Sensors) -> None:
        self._sensors = sensors
        self.notes: list[str] = []
        self._noted: set[tuple[str, int]] = set()

    def report(
        self, record: TrackRecord, t: float, coast_s: float, placed: bool, position: NDArray
    ) -> Report:
        sensors, viewpoint = self._sensors, None
        if not placed:
            array = self._viewing_array(record.anchor, position)
            viewpoint = sensors.names[array], sensors.origins[array].copy()
        if record.id is not None and not record.masked and record.heard == t > record.born + _NOTE_AFTER_S:
            self._note_assumptions(record, position, viewpoint and viewpoint[0])
        return Report(record.is_active(t), record.existence(t, coast_s), viewpoint)

    def _viewing_array(self, anchor: int, position: NDArray) -> int:
        """The rig's first array, unless the unknown range matters from there."""
        if (first := min(self._sensors.latest)) == anchor:
            return first
        own, other = position - self._sensors.origins[[anchor, first]]
        return first if RANGE_SIGMA * angle_between(own, other) < _SAME_VIEW else anchor

    def _note_assumptions(self, record: TrackRecord, position: NDArray, viewer: str | None) -> None:
        sensors, array = self._sensors, record.anchor
        name = sensors.names[array]
        if record.side.log_odds < SURE and ("side", array) not in self._noted:
            self._noted.add(("side", array))
            self.notes.append(f"array '{name}' {_describe_side(sensors, array, position)}")
        if viewer and viewer != sensors.names[0] and ("view", array) not in self._noted:
            self._noted.add(("view", array))
            self.notes.append(
                f"the arrays do not fix the range of a source that '{name}' hears. Such a track is a bearing"
                f" from '{name}', not from '{sensors.names[0]}'."
            )


def _describe_side(sensors: Sensors, array: int, position: NDArray) -> str:
    offset, axis = position - sensors.origins[array], sensors.views.bases[array, 2]
    along = axis * (offset @ axis)
    line = sensors.views.cone[array]
    side = offset - along if line else along
    largest = int(np.abs(side).argmax())
    towards = f"{'-+'[int(side[largest] > 0)]}{'xyz'[largest]}"
    if line:
        return (
            f"is a line, and hears only a source's angle to it. A source was taken to be about level with"
            f" it, on its side towards the world's {towards}. `bounds` and `source_height` can settle that."
        )
    return (
        f"is flat, and cannot tell its two sides apart. A source was taken to be on its side towards the"
        f" world's {towards}. `bounds`, `source_height` or turning the array over in the rig can change that."
    )
