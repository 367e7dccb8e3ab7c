"""Single `visualization_msgs/Marker` messages."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.geometry import Pose
from doa_tracking.io.messages.basics import Factory, header, point, pose, vector

Colour = tuple[float, float, float]
Key = tuple[str, int]
"""A marker's namespace and id."""

ARROW, CUBE, SPHERE, CYLINDER, LINE_STRIP, LINE_LIST, SPHERE_LIST, TEXT = 0, 1, 2, 3, 4, 5, 7, 9
_DELETE = 2

LIFETIME_S = 2
"""Clears the view when the node ends, or when the message that deletes a marker is lost."""


class Pen:
    """Making small messages is most of what markers cost, so those that repeat are shared."""

    def __init__(self, make: Factory, world_frame: str) -> None:
        self._make, self._world_frame = make, world_frame
        self._lifetime = make("builtin_interfaces/Duration", sec=LIFETIME_S)
        self._origin = pose(make, np.zeros(3))
        self._colour = lru_cache(maxsize=1024)(self._new_colour)
        self._drawn: dict[Key, Any] = {}
        self._shown: set[Key] = set()
        self.begin(0.0)

    def begin(self, t: float) -> None:
        self._header = header(self._make, t, self._world_frame)

    def finish(self) -> Any:
        """A MarkerArray of what was drawn since `begin`, which also deletes what was not drawn again."""
        gone = [
            self._make("visualization_msgs/Marker", header=self._header, ns=ns, id=number, action=_DELETE)
            for ns, number in sorted(self._shown - self._drawn.keys())
        ]
        drawn, self._drawn, self._shown = self._drawn, {}, set(self._drawn)
        return self._make("visualization_msgs/MarkerArray", markers=[*drawn.values(), *gone])

    def points(self, rows: Iterable[NDArray]) -> list[Any]:
        return [point(self._make, row) for row in rows]

    def solid(
        self,
        key: Key,
        kind: int,
        place: Pose,
        size: ArrayLike,
        colour: Colour,
        alpha: float = 1.0,
        **more: Any,
    ) -> None:
        self._draw(key, kind, pose(self._make, place.position, place.quaternion), size, colour, alpha, **more)

    def ball(self, key: Key, centre: NDArray, size: ArrayLike, colour: Colour, alpha: float) -> None:
        self._draw(key, SPHERE, pose(self._make, centre), size, colour, alpha)

    def text(self, key: Key, centre: NDArray, text: str, height: float, colour: Colour) -> None:
        self._draw(key, TEXT, pose(self._make, centre), (0, 0, height), colour, 1.0, text=text)

    def lines(
        self,
        key: Key,
        points: list[Any],
        width: float,
        colour: Colour,
        alpha: ArrayLike,
        kind: int = LINE_LIST,
    ) -> None:
        """`alpha` is one number, or one for each point."""
        alphas = np.round(np.atleast_1d(alpha), 2).tolist()
        colours = [self._colour(colour, each) for each in alphas] if len(alphas) > 1 else []
        self._draw(key, kind, self._origin, (width, 0, 0), colour, max(alphas), points=points, colors=colours)

    def _draw(
        self, key: Key, kind: int, place: Any, size: ArrayLike, colour: Colour, alpha: float, **more: Any
    ) -> None:
        self._drawn[key] = self._make(
            "visualization_msgs/Marker",
            header=self._header,
            ns=key[0],
            id=int(key[1]),
            type=kind,
            pose=place,
            scale=vector(self._make, size),
            color=self._colour(colour, alpha),
            lifetime=self._lifetime,
            **more,
        )

    def _new_colour(self, colour: Colour, alpha: float) -> Any:
        return self._make("std_msgs/ColorRGBA", r=colour[0], g=colour[1], b=colour[2], a=float(alpha))
