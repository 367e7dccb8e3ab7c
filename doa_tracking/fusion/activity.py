"""A picture of where the sound is, from the steps' observations alone, and so for any tracker.

Each array's candidates add up to a map over its directions, which fades. Arrays that stand apart are
laid over each other on the floor. Those in one place know no distance, and get a ring round them.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import Pose, basis_about, from_angles, to_angles, wrap
from doa_tracking.rig.layout import floor_height, room_corners, stand_apart
from doa_tracking.rig.model import Rig
from doa_tracking.types import STEP_S, Ambiguity, Observation, TrackSet

MEMORY_S = 0.7
MIN_ACTIVITY = 0.11
"""Quieter cells are left out, so that silence shows nothing."""
RING_M = (0.45, 0.9)
"""The ring's inner radius, and how far full activity reaches."""

_CELLS_ACROSS, _MIN_CELL_M = 64, 0.05
_HEIGHTS_M = (0.3, 0.8, 1.25, 1.7)  # above the floor
_AZIMUTHS = np.radians(np.arange(-180, 180, 3))
_ELEVATIONS = np.radians(np.arange(-90, 91, 3))
_SIGMAS = np.radians([[4.0, 6.0], [10.0, 25.0]])  # the least and the most, around the axis and towards it
_CANDIDATES = 16
_HALF_SUPPORT = 2.0  # candidates' worth, which makes a peak of one half
_ALONE = 0.15  # the most that one array gives a place on the floor
_RING_ELEVATIONS = np.radians([-45, -25, -10, 0, 10, 25, 45, 65])
_RING_LEVELS = np.linspace(0, 1, 13)


def cell_size(rig: Rig) -> float:
    """How far apart the map's points are, in metres."""
    if not stand_apart(rig):
        return 0.04
    low, high = room_corners(rig)
    return max(round(float((high - low)[:2].max()) / _CELLS_ACROSS, 2), _MIN_CELL_M)


class ActivityMap:
    """Call `update` at every step, which computes nothing, and `rows` only when someone is looking."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._pending: deque[TrackSet] = deque(maxlen=round(3 * MEMORY_S / STEP_S))
        self._points: NDArray | None = None
        self._on_floor = stand_apart(rig)
        self.reset()

    def reset(self) -> None:
        self._pending.clear()
        self._t = -math.inf
        self._support: dict[str, NDArray] = {}  # by array, shaped (heights or elevations, cells)
        self._bins: dict[str, tuple[Pose, NDArray]] = {}
        self._centre = self._rig.arrays[0].pose.position

    def update(self, step: TrackSet) -> None:
        self._pending.append(step)

    def rows(self) -> NDArray:
        """x, y, z and an activity from 0 to 1."""
        self._absorb()
        if not self._support:
            return np.zeros((0, 4))
        shares = np.array([each / (each.max() + _HALF_SUPPORT) for each in self._support.values()])
        return self._floor(shares) if self._on_floor else self._ring(shares.mean(0).max(0))

    def _absorb(self) -> None:
        if not self._pending:
            return
        t = self._pending[-1].t
        fading = math.exp((self._t - t) / MEMORY_S) if t >= self._t else 0.0
        self._support = {name: fading * support for name, support in self._support.items() if fading > 1e-3}
        heard: dict[str, list[Observation]] = {}
        for seen in (seen for step in self._pending if step.t <= t for seen in step.observations):
            heard.setdefault(seen.frame.array, []).append(seen)
        self._pending.clear()
        self._t = t
        for name, recent in heard.items():
            support = _over_directions(recent, t).ravel()[self._bins_of(recent[-1])]
            self._support[name] = self._support.get(name, 0.0) + support
        if heard:
            self._centre = np.mean([recent[-1].pose.position for recent in heard.values()], axis=0)

    def _bins_of(self, seen: Observation) -> NDArray:
        """Where each of the map's points falls in that array's map over directions."""
        frame, pose = seen.frame, seen.pose
        if (known := self._bins.get(frame.array)) and known[0] is pose:
            return known[1]
        offsets = self._places() - pose.position if self._on_floor else self._places()
        azimuths, elevations = to_angles(offsets @ pose.rotation @ basis_about(frame.axis).T)
        elevations = np.abs(elevations) if frame.ambiguity == Ambiguity.MIRROR else elevations
        step = _AZIMUTHS[1] - _AZIMUTHS[0]
        columns = np.round((azimuths + np.pi) / step).astype(int) % len(_AZIMUTHS)
        bins = np.round((elevations + np.pi / 2) / step).astype(int) * len(_AZIMUTHS) + columns
        self._bins[frame.array] = pose, bins
        return bins

    def _places(self) -> NDArray:
        """(heights, cells, 3) points of the room, or (elevations, azimuths, 3) directions."""
        if self._points is None:
            self._points = (
                _room_points(self._rig)
                if self._on_floor
                else from_angles(_AZIMUTHS, _RING_ELEVATIONS[:, None])
            )
        return self._points

    def _floor(self, shares: NDArray) -> NDArray:
        """A place is as active as pairs of arrays agree on it, so one array's rays alone stay faint."""
        peaks = shares.max((1, 2))  # an array that hears nothing has no say
        pairs = max(peaks.sum() ** 2 - (peaks**2).sum(), 2.0)
        agreed = (shares.sum(0) ** 2 - (shares**2).sum(0)) / pairs
        activity = ((1 - _ALONE) * agreed + _ALONE * shares.max(0)).max(0)
        rows = np.column_stack([self._places()[0], activity])
        rows[:, 2] = floor_height(self._rig) + 0.01
        return rows[activity > MIN_ACTIVITY]

    def _ring(self, activity: NDArray) -> NDArray:
        """Each direction's bar reaches out as far as it is active."""
        levels, columns = np.nonzero(_RING_LEVELS[:, None] <= activity)
        radii = RING_M[0] + (RING_M[1] - RING_M[0]) * _RING_LEVELS[levels]
        points = self._centre + radii[:, None] * from_angles(_AZIMUTHS[columns], 0.0)
        return np.column_stack([points, activity[columns]])


def _over_directions(recent: Sequence[Observation], t: float) -> NDArray:
    """(elevations, azimuths), about the array's axis as it lies in the last of the observations."""
    last = recent[-1]
    to_axes = basis_about(last.frame.axis) @ last.pose.rotation.T
    directions = np.vstack([s.frame.directions[:_CANDIDATES] @ (to_axes @ s.pose.rotation).T for s in recent])
    sigmas = np.clip(np.vstack([seen.frame.sigmas[:_CANDIDATES] for seen in recent]), *_SIGMAS)
    weights = np.concatenate(
        [s.frame.strengths[:_CANDIDATES] * math.exp(min(s.frame.t - t, 0) / MEMORY_S) for s in recent]
    )
    azimuths, elevations = to_angles(directions)
    if last.frame.ambiguity == Ambiguity.MIRROR:
        elevations = np.abs(elevations)
    arcs = wrap(_AZIMUTHS - azimuths[:, None]) * np.cos(elevations)[:, None]
    around = np.exp(-0.5 * (arcs * (last.frame.ambiguity != Ambiguity.CONE) / sigmas[:, :1]) ** 2)
    towards = np.exp(-0.5 * ((_ELEVATIONS - elevations[:, None]) / sigmas[:, 1:]) ** 2)
    return (weights * towards.T) @ around


def _room_points(rig: Rig) -> NDArray:
    cell, (low, high) = cell_size(rig), room_corners(rig)
    x, y = (
        np.arange(first + cell / 2, max(last, first + cell), cell)
        for first, last in zip(low[:2], high[:2], strict=True)
    )
    heights = floor_height(rig) + np.array(_HEIGHTS_M) if rig.source_height is None else [rig.source_height]
    return np.stack(np.meshgrid(heights, y, x, indexing="ij")[::-1], axis=-1).reshape(len(heights), -1, 3)
