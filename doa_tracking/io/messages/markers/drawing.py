"""The picture of a step."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import Pose
from doa_tracking.io.messages.basics import Factory, facing
from doa_tracking.io.messages.markers import shapes, shown_rays
from doa_tracking.io.messages.markers.pen import (
    ARROW,
    CUBE,
    CYLINDER,
    LINE_STRIP,
    SPHERE,
    SPHERE_LIST,
    Colour,
    Key,
    Pen,
)
from doa_tracking.rig.layout import floor_height, view_ball
from doa_tracking.rig.model import Rig
from doa_tracking.types import MIN_VOICE, Observation, Track, TrackSet

TRAIL_S = 10.0
TRAIL_PERIOD_S = 0.4
RAY_AGE_S = 0.22
ARROW_LENGTH_M = 1.5
PATH_STEP_M, PATH_POINTS = 0.2, 150

_WHITE, _GREY, _SKY, _RED = (0.95, 0.95, 0.95), (0.6, 0.6, 0.6), (0.6, 0.82, 1.0), (1.0, 0.3, 0.3)
_LABEL_SHARE = 0.1  # of the view's radius: a twentieth of the window's height, whatever the rig's size
_MAX_LIFT_M = 0.8  # of a label, over its source
_UP = np.array([0.0, 0.0, 1.0])


class _Trail:
    """The mean position over each period, so that the filter's jitter draws no scribble."""

    def __init__(self) -> None:
        self.means: deque[NDArray] = deque(maxlen=round(TRAIL_S / TRAIL_PERIOD_S))
        self._open: list[NDArray] = []
        self._opened_at = 0.0

    def add(self, t: float, position: NDArray) -> None:
        if self._open and t - self._opened_at >= TRAIL_PERIOD_S:
            self.means.append(np.mean(self._open, axis=0))
            self._open = []
        if not self._open:
            self._opened_at = t
        self._open.append(position.copy())


class Markers:
    """Call `update` at every step, which builds nothing, and `message` only when someone is looking."""

    def __init__(self, make: Factory, rig: Rig) -> None:
        self._rig = rig
        self._pen = pen = Pen(make, rig.world_frame)
        self._floor = floor_height(rig)
        self._label_height = _LABEL_SHARE * view_ball(rig)[1]
        self._labels: list[NDArray] = []
        self._room = pen.points(shapes.box_edges(rig.bounds)) if rig.bounds else []
        self._microphones = {
            each.name: pen.points(each.microphones.positions) for each in rig.arrays if each.microphones
        }
        self.reset()

    def reset(self) -> None:
        """Forget the past. The next message deletes what has been drawn of it."""
        self._step = TrackSet(0.0)
        self.voices: dict[int, float] = {}
        """By id, the probability that a track is a voice. NaN is unknown."""
        self._seen: dict[str, deque[Observation]] = defaultdict(lambda: deque(maxlen=16))
        self._trails: dict[int, _Trail] = {}
        self._paths: dict[str, deque[NDArray]] = {
            array.name: deque(maxlen=PATH_POINTS) for array in self._rig.arrays if array.moves
        }

    def update(self, step: TrackSet) -> None:
        if step.t < self._step.t:
            self.reset()
        self._step = step
        for seen in step.observations:
            self._seen[seen.frame.array].append(seen)
            path, at = self._paths.get(seen.frame.array), seen.pose.position
            if path is not None and (not path or math.dist(path[-1], at) >= PATH_STEP_M):
                path.append(at)
        located = {track.id: track.position for track in step.tracks if track.position is not None}
        self._trails = {number: self._trails.get(number) or _Trail() for number in located}
        for number, position in located.items():
            self._trails[number].add(step.t, position)

    def message(self) -> Any:
        """A `visualization_msgs/MarkerArray` of the latest step."""
        self._pen.begin(self._step.t)
        self._labels = []
        if self._room:
            self._pen.lines(("room", 0), self._room[:8], 0.02, _GREY, 0.9)
            self._pen.lines(("room", 1), self._room[8:], 0.01, _GREY, 0.2)
        for index, array in enumerate(self._rig.arrays):
            seen = self._seen[array.name]
            if seen or not array.moves:
                self._array(5 * index, array.name, seen[-1].pose if seen else array.pose)
            if path := self._paths.get(array.name):
                points = self._pen.points(map(self._foot, [*path, seen[-1].pose.position]))
                self._pen.lines(("paths", index), points, 0.025, _SKY, 0.7, LINE_STRIP)
            self._rays(index, [each for each in seen if self._step.t - each.frame.t <= RAY_AGE_S])
        for track in self._step.tracks:
            if track.position is None:
                self._bearing(track)
            else:
                self._source(track, track.position)
        return self._pen.finish()

    def _array(self, number: int, name: str, place: Pose) -> None:
        """A disc on a stem, an arrow along its x axis, its name and its microphones."""
        pen = self._pen
        pen.solid(("arrays", number), CYLINDER, place, (0.22, 0.22, 0.015), (0.8, 0.9, 1.0))
        pen.solid(("arrays", number + 1), ARROW, place, (0.28, 0.02, 0.02), _RED)
        self._label(("arrays", number + 2), place.position + 0.2 * _UP, name, _SKY, 0.7)
        pen.lines(
            ("arrays", number + 3), pen.points([place.position, self._foot(place.position)]), 0.01, _GREY, 0.5
        )
        if points := self._microphones.get(name):
            pen.solid(("arrays", number + 4), SPHERE_LIST, place, [0.025] * 3, (0.1, 0.1, 0.1), points=points)

    def _rays(self, number: int, recent: list[Observation]) -> None:
        if recent:
            ends, alphas = shown_rays.segments(recent, self._rig)
            if len(ends):
                self._pen.lines(("rays", number), self._pen.points(ends), 0.012, _SKY, alphas)

    def _source(self, track: Track, position: NDArray) -> None:
        pen, colour, foot = self._pen, shapes.track_colour(track.id), self._foot(position)
        shape = CUBE if self._kind(track) == "sound" else SPHERE
        pen.solid(("sources", track.id), shape, Pose(position), [0.2] * 3, colour, _alpha(track))
        # Without a stem and a spot on the floor, depth cannot be read from a picture.
        pen.lines(("stems", 2 * track.id), pen.points([position, foot]), 0.012, colour, 0.5)
        pen.ball(("stems", 2 * track.id + 1), foot, (0.24, 0.24, 0.01), colour, 0.6)
        top = 0.1
        if np.isfinite(track.covariance).all():
            top = np.clip(shapes.CHI_95_3D * math.sqrt(abs(track.covariance[2, 2])), top, _MAX_LIFT_M)
            place, diameters = shapes.ellipsoid(position, track.covariance[:3, :3])
            pen.solid(("uncertainty", track.id), SPHERE, place, diameters, colour, 0.22)
        self._name(track, position + top * _UP)
        if means := self._trails[track.id].means:
            fading = np.linspace(0.1, 0.9, len(means) + 1)
            pen.lines(("trails", track.id), pen.points([*means, position]), 0.03, colour, fading, LINE_STRIP)

    def _bearing(self, track: Track) -> None:
        """An arrow of fixed length within its 95% cone: a dot would claim a distance."""
        pen, colour = self._pen, shapes.track_colour(track.id)
        place = facing(track.origin, track.direction)
        pen.solid(("sources", track.id), ARROW, place, (ARROW_LENGTH_M, 0.04, 0.04), colour, _alpha(track))
        angle = min(shapes.CHI_95_2D * track.direction_sigma, math.pi / 2)
        cone = shapes.wire_cone(track.origin, track.direction, angle, ARROW_LENGTH_M)
        pen.lines(("uncertainty", track.id), pen.points(cone), 0.008, colour, 0.45)
        self._name(track, track.origin + (ARROW_LENGTH_M + self._label_height / 2) * track.direction)

    def _name(self, track: Track, top: NDArray) -> None:
        text = f"{self._kind(track)}:{track.id}".lstrip(":")
        self._label(("labels", track.id), top, text, _WHITE if track.active else _GREY, 1.0)

    def _kind(self, track: Track) -> str:
        voice = self.voices.get(track.id, math.nan)
        return "" if math.isnan(voice) else "voice" if voice >= MIN_VOICE else "sound"

    def _label(self, key: Key, top: NDArray, text: str, colour: Colour, scale: float) -> None:
        """Clear above `top`, and above any label that is already there."""
        height = scale * self._label_height
        place = top + 0.75 * height * _UP
        while any(math.dist(place, other) < 1.5 * self._label_height for other in self._labels):
            place = place + height / 2 * _UP
        self._labels.append(place)
        self._pen.text(key, place, text, height, colour)

    def _foot(self, position: NDArray) -> NDArray:
        return np.array([position[0], position[1], self._floor])


def _alpha(track: Track) -> float:
    return 1.0 if track.active else 0.4
