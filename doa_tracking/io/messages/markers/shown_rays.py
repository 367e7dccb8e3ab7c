"""The few rays that stand for what an array has just heard."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit
from doa_tracking.io.messages.markers.shapes import wire_cone
from doa_tracking.rig.model import Bounds, Rig
from doa_tracking.types import Ambiguity, Observation

LENGTH_M = 4.0
CONE_LENGTH_M = 0.8
MOST = 3
CANDIDATES = 16
MIN_SUPPORT = 0.3
MIN_SHARE = 0.4
SPREAD = math.radians(7.0)


def segments(recent: Sequence[Observation], rig: Rig) -> tuple[NDArray, NDArray]:
    """Pairs of ends in the world, and an opacity for each end. The first end is at the array.

    What the array cannot tell apart is all drawn: a flat array's mirror image, a line's whole cone.
    """
    frame, place = recent[-1].frame, recent[-1].pose
    axis = place.rotation @ frame.axis
    directions, strengths = _distinct(recent, axis)
    if frame.ambiguity == Ambiguity.CONE and len(directions):
        cosines = np.clip(directions @ axis, -1.0, 1.0)
        if rig.source_height is None or abs(axis[2]) > 0.9:
            cones = [wire_cone(place.position, axis, angle, CONE_LENGTH_M) for angle in np.arccos(cosines)]
            return np.vstack(cones), np.repeat(0.5 * strengths, len(cones[0]))
        rise = (rig.source_height - place.position[2]) / (LENGTH_M / 2)
        directions, strengths = _cone_sides(axis, cosines, rise), np.tile(strengths, 2)
    elif frame.ambiguity == Ambiguity.MIRROR:
        mirrored = directions - 2 * np.outer(directions @ axis, axis)
        directions, strengths = np.vstack([directions, mirrored]), np.tile(strengths, 2)
    lengths = _reach(place.position, directions, rig.bounds)
    if frame.ambiguity != Ambiguity.NONE:  # Of two twins, the one with less room is the less likely.
        strengths = strengths * np.where(lengths < 0.9 * np.roll(lengths, len(lengths) // 2), 0.3, 1.0)
    ends = place.position + directions * lengths[:, None]
    pairs = np.stack([np.broadcast_to(place.position, ends.shape), ends], axis=1)
    return pairs.reshape(-1, 3), np.outer(strengths, [1.0, 0.15]).ravel()


def _distinct(recent: Sequence[Observation], axis: NDArray) -> tuple[NDArray, NDArray]:
    """The world directions that most candidates agree on, and how strongly, from 0 to 1.

    The strongest few would not do: they are near-copies of one talker, and stray reflections.
    """
    directions = np.vstack([seen.frame.directions[:CANDIDATES] @ seen.pose.rotation.T for seen in recent])
    left = np.concatenate([seen.frame.strengths[:CANDIDATES] for seen in recent]).astype(float)
    cosines, heights = directions @ directions.T, np.clip(directions @ axis, -1.0, 1.0)
    if recent[-1].frame.ambiguity == Ambiguity.CONE:
        cosines = np.cos(np.subtract.outer(np.arccos(heights), np.arccos(heights)))
    elif recent[-1].frame.ambiguity == Ambiguity.MIRROR:  # Its elevation scatters, so the azimuth decides.
        flat = unit(directions - np.outer(heights, axis))
        cosines = np.maximum(cosines, flat @ flat.T)
    agreement = np.exp((cosines - 1) / SPREAD**2)
    chosen: list[int] = []
    supports: list[float] = []
    while len(chosen) < MOST and left.any():
        support = (agreement @ left) * (left > 0)
        if support.max() < max([MIN_SUPPORT, *(MIN_SHARE * each for each in supports)]):
            break
        chosen.append(int(support.argmax()))
        supports.append(support.max())
        left[cosines[chosen[-1]] > math.cos(3 * SPREAD)] = 0.0
    return directions[chosen], np.array(supports) / max([1.0, *supports])


def _cone_sides(axis: NDArray, cosines: NDArray, rise: float) -> NDArray:
    """On each cone, the two directions whose z is nearest to `rise`."""
    level = unit(np.cross(axis, [0.0, 0.0, 1.0]))
    upward = np.cross(level, axis)
    sines = np.sqrt(1 - cosines**2)
    up = np.clip((rise - cosines * axis[2]) / upward[2], -sines, sines)
    middle, aside = np.outer(cosines, axis) + np.outer(up, upward), np.outer(np.sqrt(sines**2 - up**2), level)
    return np.vstack([middle + aside, middle - aside])


def _reach(origin: NDArray, directions: NDArray, bounds: Bounds | None) -> NDArray:
    """How far each ray runs before it leaves the bounds."""
    if bounds is None:
        return np.full(len(directions), LENGTH_M)
    to_wall = np.where(directions > 0, bounds.max - origin, origin - bounds.min)
    inside = np.where(to_wall >= 0, to_wall / np.maximum(np.abs(directions), 1e-9), np.inf)
    return np.clip(inside.min(axis=1), 0.1, LENGTH_M)
