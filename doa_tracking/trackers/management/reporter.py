"""From a filter's state to what users get: a position or a bearing, and a note of what was assumed."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.region import Region
from doa_tracking.trackers.management.report import Correction, Report, bearing_from
from doa_tracking.trackers.management.sensors import Sensors
from doa_tracking.types import STEP_S, Track

_SAME_VIEW = 0.15  # radians by which a bearing may be worse, to be given from the rig's first array
_NOTE_AFTER_S = 2.01  # a turn of the array, or another array, gets this long to settle a doubt


class Reporter:
    """With a `region`, positions are those of the range belief; without, the filter's own."""

    def __init__(self, sensors: Sensors, region: Region | None) -> None:
        self._sensors, self._region = sensors, region
        self.notes: list[str] = []
        self._noted: set[tuple[str, int]] = set()

    def report(self, record: TrackRecord, t: float, position: NDArray, coast_s: float) -> Report:
        belief, sensors = record.belief, self._sensors
        correction = None
        if self._region:
            delay = belief.fix.distance / sensors.speed_of_sound + STEP_S / 2
            correction = Correction(belief.offset, belief.fix.covariance, delay, self._region)
        viewpoint = None
        if not belief.known:
            array = self._viewing_array(record, position)
            viewpoint = sensors.names[array], sensors.origins[array].copy()
        # A robot drives on while a track coasts, so that track stays what it was when last heard.
        if record.heard == t:
            seen_from = None if belief.known else belief.anchor
            masked = bool(sensors.masks) and sensors.is_masked(position + belief.offset, seen_from)
        else:
            masked = record.report.masked
        return Report(record.is_active(t), record.existence(t, coast_s), masked, correction, viewpoint)

    def tracks(self, t: float, records: Sequence[TrackRecord]) -> list[Track]:
        tracks = []
        for record in records:
            if record.id is not None and not record.report.masked:
                tracks.append(record.report.track(record.id, record.mean, record.covariance))
                if record.heard == t and t - record.born > _NOTE_AFTER_S:
                    self._note_assumptions(record)
        return sorted(tracks, key=lambda track: track.id)

    def _viewing_array(self, record: TrackRecord, position: NDArray) -> int:
        """The rig's first array, unless the unknown range matters from there."""
        first, best = min(self._sensors.latest), record.belief.anchor
        if first == best:
            return first
        origins, covariance = self._sensors.origins, record.belief.fix.covariance
        errors = [bearing_from(origins[array], position, covariance)[1] for array in (first, best)]
        return first if errors[0] < math.hypot(errors[1], _SAME_VIEW) else best

    def _note_assumptions(self, record: TrackRecord) -> None:
        sensors, array = self._sensors, record.belief.anchor
        name = sensors.names[array]
        if record.belief.fix.side_assumed and ("side", array) not in self._noted:
            self._noted.add(("side", array))
            self.notes.append(f"array '{name}' {_describe_side(sensors, array, record.mean[:3])}")
        viewpoint = record.report.viewpoint
        if viewpoint and viewpoint[0] != sensors.names[0] and ("view", array) not in self._noted:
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
