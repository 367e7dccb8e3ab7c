"""Searches over a grid of the room: where the talkers were, and which turns make the arrays agree."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.poses.mean_directions import MAX_TALKERS, MeanDirections, differences
from doa_tracking.calibration.poses.pose_variables import BEND, CLOCK, DRIFT, YAW, Layout, bends
from doa_tracking.filters.direction_error import direction_terms, likelihood_ratio, measurement_terms
from doa_tracking.geometry import from_angles, to_angles, wrap
from doa_tracking.rig.model import Rig

NEAREST_M = 0.35
"""On top of an array, a talker would explain any direction."""

_REACH_M = 5.0, 2.5  # beyond the arrays, with bounds and without
_HEIGHTS_M = np.array([-0.8, 0.0, 0.6, 1.3])  # from the arrays' mean
_FINE_POINTS, _COARSE_POINTS = 2400, 1000
_FAR_ELEVATIONS_DEG, _FAR_BLUR = (-10, 0, 10, 25, 45), np.radians(3)
_SEARCHED_WINDOWS = 28
_BEAMS = 300, 40  # how many guesses are kept while only two arrays have turned, and later
_DISTINCT = np.radians(30)
_TRUSTED = 0.5
_IN_FRONT = 0.3  # log-odds for the side that a flat array faces


@dataclass(frozen=True, eq=False)
class SourcePositions:
    """Places where someone spoke, each in one window."""

    windows: NDArray
    points: NDArray
    chosen: NDArray
    """(spots, arrays): which of the array's sightings is of this talker; -1 for none."""
    arrivals: NDArray
    """(spots, arrays): measured `paths`, but for a length that is common to a spot; NaN for none."""

    def pick(self, values: NDArray) -> NDArray:
        """Of values shaped (spots, arrays, talkers, ...), the chosen sighting's."""
        spots, arrays = np.indices(self.chosen.shape)
        return values[spots, arrays, self.chosen]


def locate(rig: Rig, seen: MeanDirections, layout: Layout, blur: float) -> SourcePositions:
    """In each window, take the point that most sightings agree on, then the next with those that are left.

    `blur` is how far, in radians, the layout may be off.
    """
    origins, to_local = layout.placed(seen)
    grid = _grid(rig, origins, _FINE_POINTS)
    rows = _rows(seen, blur)
    still = not any(array.moves for array in rig.arrays)
    found = []
    for w in range(len(seen.times)):
        if w == 0 or not still:
            terms, allowed = _terms(grid, origins[w], to_local[w], seen.mirror), _clear(grid, origins[w])
            in_front = (to_local[w, :, 2:] @ (grid.T - origins[w, ..., None]) > 0)[seen.mirror, 0].sum(0)
        gains = np.log1p(_TRUSTED * seen.quality[w, ..., None] * likelihood_ratio(rows[w], terms)) * allowed
        for _ in range(MAX_TALKERS):
            cell = (gains.max(1).sum(0) + _IN_FRONT * in_front).argmax()
            chosen = np.where(gains[..., cell].max(1) > 0.3, gains[..., cell].argmax(1), -1)
            if (chosen >= 0).sum() < 2:
                break
            gains[chosen >= 0, chosen[chosen >= 0]] = 0
            found.append((w, grid[cell], chosen))
    windows, points, choices = zip(*found, strict=True) if found else ((), (), ())
    chosen = np.array(choices, int).reshape(-1, len(seen.cone))
    return SourcePositions(
        np.array(windows, int), np.reshape(points, (-1, 3)), chosen, np.full(chosen.shape, np.nan)
    )


def beyond_reach(rig: Rig, seen: MeanDirections) -> NDArray:
    """The windows whose rays, as the rig stands, all meet further out than the searches here look."""
    origins, to_local = Layout.of(rig).placed(seen)
    near = _grid(rig, origins, _FINE_POINTS)
    grid, rows = np.vstack([near, _far_grid(rig, near)]), _rows(seen, _FAR_BLUR)
    far = np.zeros(len(seen.times), bool)
    for w in range(len(far)):
        if w == 0 or any(array.moves for array in rig.arrays):
            terms = _terms(grid, origins[w], to_local[w], seen.mirror)
        ratios = likelihood_ratio(rows[w], terms)[seen.quality[w, :, 0] > 0, 0]
        cell = np.log1p(ratios).sum(0).argmax()
        far[w] = cell >= len(near) and ratios[:, cell].min() > 1
    return far


def paths(seen: MeanDirections, layout: Layout, spots: SourcePositions) -> NDArray:
    """How far each spot's sound travels to each array, by that array's clock."""
    ranges = np.linalg.norm(spots.points[:, None] - layout.placed(seen)[0][spots.windows], axis=-1)
    since = seen.times[spots.windows, None] - seen.times.mean()
    return ranges + layout.values[:, CLOCK] + since * layout.values[:, DRIFT]


def angular_residuals(seen: MeanDirections, layout: Layout, spots: SourcePositions) -> NDArray:
    """The arcs from each spot to every sighting of its window, shaped (spots, arrays, talkers, 2)."""
    origins, to_local = (part[spots.windows] for part in layout.placed(seen))
    local = (to_local @ (spots.points[:, None] - origins)[..., None])[..., 0]
    angles = np.stack(to_angles(local), axis=-1)
    angles[:, seen.mirror, 1] = np.abs(angles[:, seen.mirror, 1])
    bent = bends(angles, np.linalg.norm(local, axis=-1), seen.mirror) @ layout.values[:, BEND, None]
    arcs = differences(angles[:, :, None], seen.angles[spots.windows], seen.cone[:, None])
    return arcs + bent[:, :, None, :, 0]


class _Search:
    """A few clear windows on a coarse grid: enough to tell a plausible layout from a wrong one."""

    def __init__(self, rig: Rig, seen: MeanDirections, layout: Layout, blur: float) -> None:
        self._rig, self._layout, self._seen = rig, layout, seen.best(_SEARCHED_WINDOWS)
        self._origins = layout.placed(self._seen)[0]
        self._grid = _grid(rig, self._origins, _COARSE_POINTS)
        self._rows = _rows(self._seen, blur)

    def likelihood(self, layout: Layout, array: int) -> NDArray:
        """Of one array's sightings, for a talker in each cell: (windows, grid)."""
        seen, when = self._seen, slice(None if self._rig.arrays[array].moves else 1)
        to_local = layout.placed(seen)[1][when, array]
        terms = _terms(self._grid, self._origins[when, array], to_local, seen.mirror[array, None])
        quality = seen.quality[:, array, :, None].astype(np.float32)
        return 1 + _TRUSTED * (quality * likelihood_ratio(self._rows[:, array], terms)).sum(1)

    def belief(self, without: Sequence[int]) -> NDArray:
        """Where the other arrays put each window's talker: (windows, grid)."""
        belief = np.array([_clear(self._grid, own) for own in self._origins], np.float32) + np.float32(1e-6)
        for array in sorted(set(range(len(self._rig.arrays))) - set(without)):
            belief *= self.likelihood(self._layout, array)
            belief /= belief.sum(-1, keepdims=True)
        return belief


def plausibility(
    rig: Rig, seen: MeanDirections, layouts: Sequence[Layout], array: int, blur: float
) -> NDArray:
    """The log-likelihoods of layouts that differ in how one array is turned."""
    search = _Search(rig, seen, layouts[0], blur)
    belief = search.belief([array])
    return np.array([np.log((belief * search.likelihood(own, array)).sum(1)).sum() for own in layouts])


def search_yaws(
    rig: Rig, seen: MeanDirections, layout: Layout, turning: Sequence[int], blur: float, count: int
) -> list[Layout]:
    """Up to `count` distinct layouts, the likeliest first, with any yaw for the `turning` arrays.

    A beam search adds one array at a time, and sums over where each window's talker may be.
    """
    search = _Search(rig, seen, layout, blur)
    belief = search.belief(turning)[:, None]  # windows, guesses, grid
    turns = np.radians(np.arange(0, 360, 12))
    guesses, scores = np.zeros((1, 0)), np.zeros(1)
    order = sorted(turning, key=lambda a: (seen.cone[a], -seen.quality[:, a, 0].sum()))
    for added, array in enumerate(order, 1):
        turned = [layout.with_values((array, YAW), layout.yaws[array] + turn) for turn in turns]
        options = np.stack([search.likelihood(own, array) for own in turned], axis=1)
        evidence = belief @ options.swapaxes(1, 2)
        total = (scores[:, None] + np.log(evidence).sum(0)).ravel()
        kept = np.argsort(-total)[: _BEAMS[0] if added in (2, len(order)) else _BEAMS[1]]
        guess, turn = np.divmod(kept, len(turns))
        guesses, scores = np.column_stack([guesses[guess], turns[turn]]), total[kept]
        if added < len(order):
            belief = belief[:, guess]
            for w, own in enumerate(belief):
                own *= options[w, turn] / evidence[w, guess, turn, None]
    return [
        layout.with_values((order, YAW), layout.values[order, YAW] + guess)
        for guess in _distinct(guesses)[:count]
    ]


def _distinct(guesses: NDArray) -> list[NDArray]:
    kept: list[NDArray] = []
    while len(guesses):
        kept.append(guesses[0])
        guesses = guesses[np.abs(wrap(guesses - guesses[0])).max(1, initial=0.0) > _DISTINCT]
    return kept


def _grid(rig: Rig, origins: NDArray, count: int) -> NDArray:
    origins = origins.reshape(-1, 3) if origins.size else np.zeros((1, 3))
    reach = _REACH_M[rig.bounds is None]
    low, high = origins.min(0) - reach, origins.max(0) + reach
    if rig.bounds:
        low, high = (np.clip(corner, rig.bounds.min, rig.bounds.max) for corner in (low, high))
    heights = np.unique(np.clip(origins[:, 2].mean() + _HEIGHTS_M, low[2] + 0.3, high[2] - 0.3))
    if rig.source_height is not None:
        heights = np.array([rig.source_height])
    sides = np.maximum(high - low, 0.1)[:2]
    cells = np.ceil(sides * np.sqrt(count / len(heights) / sides.prod()))
    x, y = (low[k] + (np.arange(cells[k]) + 0.5) * sides[k] / cells[k] for k in range(2))
    return np.stack(np.meshgrid(x, y, heights), axis=-1).reshape(-1, 3)


def _far_grid(rig: Rig, near: NDArray) -> NDArray:
    """Shells around the near grid, as far out as its width still gives parallax."""
    low, high = near.min(0), near.max(0)
    directions = from_angles(np.radians(np.arange(0, 360, 3))[:, None], np.radians(_FAR_ELEVATIONS_DEG))
    radii = np.min(high[:2] - low[:2]) / 2 * np.geomspace(1, 40, 28)
    points = (low + high) / 2 + (radii[:, None, None, None] * directions).reshape(-1, 3)
    wanted = ((points < low) | (points > high))[:, :2].any(1)
    if rig.bounds:
        wanted &= ((points >= rig.bounds.min) & (points <= rig.bounds.max)).all(1)
    return points[wanted]


def _clear(grid: NDArray, origins: NDArray) -> NDArray:
    return (((grid - origins[:, None]) ** 2).sum(-1) > NEAREST_M**2).all(0)


def _terms(grid: NDArray, origins: NDArray, to_local: NDArray, mirror: NDArray) -> NDArray:
    return direction_terms(to_local @ (grid.T - origins[..., None]), mirror[:, None])


def _rows(seen: MeanDirections, blur: float) -> NDArray:
    terms = direction_terms(from_angles(seen.angles[..., 0], seen.angles[..., 1]).swapaxes(-1, -2), False)
    sigmas = np.hypot(seen.sigmas, [blur, 1.5 * blur])  # the grid is coarser in height
    return measurement_terms(terms, sigmas, seen.mirror[:, None], seen.cone[:, None])
