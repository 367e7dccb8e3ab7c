"""Running the tracker plugin, so that ids, smoothing and failures hold across its restarts."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from doa_tracking import plugin_host, plugins
from doa_tracking.errors import UserError
from doa_tracking.fusion.tracking_frame import track_in_world
from doa_tracking.geometry import Pose
from doa_tracking.rig.model import Rig
from doa_tracking.types import STEP_S, Observation, Track, TrackSet, changed

Viewpoint = tuple[str, NDArray]
"""The name and position of the array that directions are given from."""


@dataclass
class _Instance:
    """One tracker, from its start to the next reset."""

    tracker: Any
    viewpoints: dict[int, tuple[Viewpoint | None, Pose | None]] = field(default_factory=dict)
    """By step, for smoothing, each with the pose of the tracker's frame in the world."""


class _Ids:
    """Shifts each new tracker's ids past all earlier ones."""

    def __init__(self) -> None:
        self._shift = self._next = 0

    def restart(self) -> None:
        self._shift = self._next

    def assign(self, track: Track) -> int:
        identity = int(track.id) + self._shift
        self._next = max(self._next, identity + 1)
        return identity


class TrackerRunner:
    def __init__(self, rig: Rig, smooth: bool) -> None:
        self._rig = rig
        self._smooth = smooth
        self._ids = _Ids()
        self._instances = [self._start(rig)]

    @property
    def tracker(self) -> plugins.Tracker:
        return self._instances[-1].tracker

    def notes(self) -> list[str]:
        """What the running tracker has had to assume, in sentences."""
        return list(self.tracker.notes()) if hasattr(self.tracker, "notes") else []

    def restart(self) -> None:
        self._succeed(self._start(self._rig))

    def tune(self, values: Mapping[str, Any]) -> None:
        choice, params, live = plugin_host.retune("tracker", self._rig.tracker, values)
        rig = dataclasses.replace(self._rig, tracker=choice)
        if live:
            self.tracker.params = params
        else:
            self._succeed(self._start(rig))
        self._rig = rig

    def step(
        self,
        t: float,
        observations: Sequence[Observation],
        viewpoint: Viewpoint | None,
        to_world: Pose | None,
    ) -> tuple[Track, ...]:
        """The tracks in the world, from arguments in the frame that `to_world` places there."""
        if self._smooth:
            self._instances[-1].viewpoints[round(t / STEP_S)] = viewpoint, to_world
        try:
            tracks = self.tracker.step(t, observations)
            return tuple(_finish(track, self._ids, viewpoint, to_world) for track in tracks)
        except Exception as error:
            self.restart()
            raise plugin_host.PluginError("tracker", self._rig.tracker, error) from error

    def smoothed(self) -> Iterator[TrackSet]:
        ids = _Ids()
        for instance in (instance for instance in self._instances if instance.viewpoints):
            ids.restart()
            try:
                for t, tracks in instance.tracker.smoothed():
                    view = instance.viewpoints.get(round(t / STEP_S), (None, None))
                    yield TrackSet(t, tuple(_finish(track, ids, *view) for track in tracks))
            except Exception as error:
                raise plugin_host.PluginError("tracker", self._rig.tracker, error) from error

    def _start(self, rig: Rig) -> _Instance:
        tracker = plugin_host.construct("tracker", rig.tracker, lambda: plugins.make_tracker(rig))
        if self._smooth:
            if not hasattr(tracker, "smoothed"):
                raise UserError(
                    f"the tracker '{rig.tracker.name}' cannot smooth. Leave out --smooth, or choose one"
                    " that `doa-tracking plugins` lists as able to."
                )
            tracker.keep_history()
        return _Instance(tracker)

    def _succeed(self, instance: _Instance) -> None:
        self._instances = [*self._instances, instance] if self._smooth else [instance]
        self._ids.restart()


def _finish(track: Track, ids: _Ids, viewpoint: Viewpoint | None, to_world: Pose | None) -> Track:
    track = track if type(track) is Track else Track(**vars(track))
    place = track.direction if track.position is None else track.position
    if not math.isfinite(sum(place.tolist())):
        raise ValueError(f"track {track.id} is at {place}")
    fields: dict[str, Any] = {"id": ids.assign(track)}
    if track.position is not None and viewpoint is not None:
        name, origin = viewpoint
        offset = track.position - origin
        distance = max(math.hypot(*offset.tolist()), 1e-9)
        sigma = track.direction_sigma or math.atan2(track.sigma / math.sqrt(3), distance)
        fields.update(array=name, origin=origin, direction=offset / distance, direction_sigma=sigma)
    track = changed(track, **fields)
    return track_in_world(track, to_world) if to_world else track
