"""What RViz and Foxglove draw: the room, arrays, rays, sources, uncertainty, trails and labels."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from doa_tracking.geometry import Array, Pose
from doa_tracking.io.messages import shapes
from doa_tracking.io.messages.common import Factory, facing, header, point, pose, vector
from doa_tracking.rig.model import Rig
from doa_tracking.types import Ambiguity, Observation, Track, TrackSet

# From visualization_msgs/Marker.
ARROW, SPHERE, CYLINDER, LINE_STRIP, LINE_LIST, SPHERE_LIST, TEXT, TRIANGLES = 0, 2, 3, 4, 5, 7, 9, 11
DELETE = 2

TRAIL_S = 10.0
TRAIL_SPACING_M = 0.08
TRAIL_POINTS = 100
RAY_AGE_S = 0.25
RAY_LENGTH_M = 4.0
RAYS_PER_ARRAY = 4
RAY_MIN_STRENGTH = 0.2
CONES_PER_ARRAY = 2
CONE_LENGTH_M = 0.9
ARROW_LENGTH_M = 1.5
LIFETIME_S = 2
"""Clears the view when the node ends, or when the message that deletes a marker is lost."""

_WHITE, _GREY, _STEEL, _SKY = (0.95, 0.95, 0.95), (0.6, 0.6, 0.6), (0.3, 0.42, 0.58), (0.55, 0.8, 1.0)
_UP = np.array([0.0, 0.0, 1.0])


@dataclass
class _TrailPoint:
    t: float
    position: Array
    message: Any = None
    """Built when first drawn, and kept: making points is most of what markers cost."""


class Markers:
    """Call `update` at every step, which builds nothing, and `message` only when someone is looking."""

    def __init__(self, make: Factory, rig: Rig) -> None:
        self._make, self._rig = make, rig
        self._cone = self._points(shapes.unit_cone())
        self._room = self._points(shapes.box_edges(rig.bounds)) if rig.bounds else []
        self._microphones = {
            array.name: self._points(array.microphones.positions) for array in rig.arrays if array.microphones
        }
        self._lifetime = make("builtin_interfaces/Duration", sec=LIFETIME_S)
        self._origin = pose(make, np.zeros(3))
        self._shown: set[tuple[str, int]] = set()
        self.reset()

    def reset(self) -> None:
        """Forget the past. The next message deletes what has been drawn of it."""
        self._step = TrackSet(0.0)
        self._seen: dict[str, Observation] = {}
        self._trails: dict[int, deque[_TrailPoint]] = {}

    def update(self, step: TrackSet) -> None:
        if step.t < self._step.t:
            self.reset()
        self._step = step
        self._seen.update({seen.frame.array: seen for seen in step.observations})
        self._trails = {
            track.id: self._extended_trail(track.id, track.position)
            for track in step.tracks
            if track.position is not None
        }

    def message(self) -> Any:
        """A `visualization_msgs/MarkerArray` of the latest step."""
        self._header = header(self._make, self._step.t, self._rig.world_frame)
        markers = list(self._scene())
        for track in self._step.tracks:
            markers += self._bearing(track) if track.position is None else self._source(track, track.position)
        shown = {(marker.ns, marker.id) for marker in markers}
        markers += [
            self._make("visualization_msgs/Marker", header=self._header, ns=ns, id=number, action=DELETE)
            for ns, number in sorted(self._shown - shown)
        ]
        self._shown = shown
        return self._make("visualization_msgs/MarkerArray", markers=markers)

    def _extended_trail(self, track_id: int, position: Array) -> deque[_TrailPoint]:
        trail = self._trails.get(track_id) or deque(maxlen=TRAIL_POINTS)
        while trail and trail[0].t < self._step.t - TRAIL_S:
            trail.popleft()
        if not trail or math.dist(trail[-1].position, position) >= TRAIL_SPACING_M:
            trail.append(_TrailPoint(self._step.t, position.copy()))
        return trail

    def _scene(self) -> Iterator[Any]:
        if self._room:
            yield self._marker("room", 0, LINE_LIST, None, (0.012, 0, 0), _GREY, 0.6, points=self._room)
        for index, array in enumerate(self._rig.arrays):
            seen = self._seen.get(array.name)
            if seen or not array.moves:
                yield from self._array(4 * index, array.name, seen.pose if seen else array.pose)
            if seen and self._step.t - seen.frame.t <= RAY_AGE_S:
                yield from self._rays(CONES_PER_ARRAY * index, seen)

    def _array(self, number: int, name: str, place: Pose) -> Iterator[Any]:
        """A disc, an arrow along its x axis, its name and its microphones."""
        yield self._marker("arrays", number, CYLINDER, place, (0.2, 0.2, 0.015), _STEEL)
        yield self._marker("arrays", number + 1, ARROW, place, (0.25, 0.02, 0.02), (0.9, 0.25, 0.25))
        above = Pose(place.position + 0.22 * _UP)
        yield self._marker("arrays", number + 2, TEXT, above, (0, 0, 0.16), _SKY, text=name)
        if points := self._microphones.get(name):
            yield self._marker("arrays", number + 3, SPHERE_LIST, place, [0.025] * 3, _WHITE, points=points)

    def _rays(self, number: int, seen: Observation) -> Iterator[Any]:
        frame, origin = seen.frame, seen.pose.position
        chosen = np.flatnonzero(frame.strengths >= RAY_MIN_STRENGTH)[:RAYS_PER_ARRAY]
        if frame.ambiguity == Ambiguity.CONE:
            axis = seen.pose.rotation @ frame.axis
            for rank, index in enumerate(chosen[:CONES_PER_ARRAY]):
                place, scale = shapes.cone(origin, axis, frame.directions[index] @ frame.axis, CONE_LENGTH_M)
                alpha = 0.3 * frame.strengths[index]
                yield self._marker(
                    "rays", number + rank, TRIANGLES, place, scale, _SKY, alpha, points=self._cone
                )
        elif len(chosen):
            directions, strengths = shapes.rays(seen, chosen)
            ends = (
                origin
                + directions * shapes.reach(origin, directions, self._rig.bounds, RAY_LENGTH_M)[:, None]
            )
            start = point(self._make, origin)
            points = [each for end in self._points(ends) for each in (start, end)]
            colours = [self._colour(_SKY, fade * strength) for strength in strengths for fade in (0.9, 0.15)]
            yield self._marker(
                "rays", number, LINE_LIST, None, (0.015, 0, 0), _SKY, 0.7, points=points, colors=colours
            )

    def _source(self, track: Track, position: Array) -> Iterator[Any]:
        colour = shapes.track_colour(track.id)
        yield self._marker("sources", track.id, SPHERE, Pose(position), [0.2] * 3, colour, _alpha(track))
        if np.isfinite(track.covariance).all():
            place, diameters = shapes.ellipsoid(position, track.covariance[:3, :3])
            yield self._marker("uncertainty", track.id, SPHERE, place, diameters, colour, 0.18)
        yield self._label(track, position)
        trail = self._trails[track.id]
        if len(trail) > 1:
            for past in trail:
                past.message = past.message or point(self._make, past.position)
            points = [past.message for past in trail]
            yield self._marker("trails", track.id, LINE_STRIP, None, (0.03, 0, 0), colour, 0.8, points=points)

    def _bearing(self, track: Track) -> Iterator[Any]:
        """An arrow of fixed length within its 95% cone: a dot would claim a distance."""
        colour = shapes.track_colour(track.id)
        place = facing(track.origin, track.direction)
        yield self._marker(
            "sources", track.id, ARROW, place, (ARROW_LENGTH_M, 0.04, 0.04), colour, _alpha(track)
        )
        cosine = math.cos(min(2.45 * track.direction_sigma, math.pi / 2))
        place, scale = shapes.cone(track.origin, track.direction, cosine, ARROW_LENGTH_M)
        yield self._marker("uncertainty", track.id, TRIANGLES, place, scale, colour, 0.18, points=self._cone)
        yield self._label(track, track.origin + ARROW_LENGTH_M * track.direction)

    def _label(self, track: Track, position: Array) -> Any:
        above = Pose(position + 0.35 * _UP)
        colour = _WHITE if track.active else _GREY
        return self._marker("labels", track.id, TEXT, above, (0, 0, 0.24), colour, text=str(track.id))

    def _marker(
        self,
        ns: str,
        number: int,
        kind: int,
        place: Pose | None,
        scale: ArrayLike,
        colour: shapes.Colour,
        alpha: float = 1.0,
        **more: Any,
    ) -> Any:
        return self._make(
            "visualization_msgs/Marker",
            header=self._header,
            ns=ns,
            id=int(number),
            type=kind,
            pose=self._origin if place is None else pose(self._make, place.position, place.quaternion),
            scale=vector(self._make, scale),
            color=self._colour(colour, alpha),
            lifetime=self._lifetime,
            **more,
        )

    def _colour(self, colour: Sequence[float], alpha: float) -> Any:
        return self._make("std_msgs/ColorRGBA", r=colour[0], g=colour[1], b=colour[2], a=float(alpha))

    def _points(self, rows: Array) -> list[Any]:
        return [point(self._make, row) for row in rows]


def _alpha(track: Track) -> float:
    return 1.0 if track.active else 0.4
