"""The votes of several frames, in each array's own axes and packed into arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import basis_about
from doa_tracking.types import STEP_S, Ambiguity, Observation

_MAX_STRENGTH = 0.97  # no single vote may veto a place
_MIN_SIGMA = 0.025  # radians by which all of a frame's votes err together
_MIN_RANGE_SIGMA = 0.08  # of the logarithm of a measured range
UNMEASURED = 1e6
"""The variance of what a vote does not tell."""
# A frame's votes share their reflections, so n of them are worth _WORTH · n^(1 - _CROWDING) independent ones.
_WORTH, _CROWDING = 0.9, 0.29


class Views(NamedTuple):
    """F arrays, each at some time."""

    arrays: NDArray
    """(F,) their numbers in the rig."""
    origins: NDArray
    bases: NDArray
    """(F, 3, 3) rotations from the world to axes whose z is the array's axis."""
    mirror: NDArray
    cone: NDArray

    def select(self, rows: NDArray | list[int]) -> Views:
        return Views(*[column[rows] for column in self])


class Rays(NamedTuple):
    """F frames of K votes each, padded with votes of no strength."""

    views: Views
    diffuseness: NDArray
    exponents: NDArray
    """(F,) the power to which each frame's likelihood is raised."""
    directions: NDArray
    """(F, K, 3) in the views' axes. A flat array's have z ≥ 0, and a line's have y = 0 and x ≥ 0."""
    log_ranges: NDArray
    variances: NDArray
    """(F, K, 3): around the axis, towards it, and of the log range."""
    strengths: NDArray
    ranged: bool
    """Whether any vote has a range."""
    level_db: float = 0.0
    """The mean of one step's frames."""


def pack(observations: Sequence[Observation], index: Mapping[str, int]) -> Rays:
    """Pack frames that have votes. `index` numbers the arrays."""
    frames = [observation.frame for observation in observations]
    votes = np.zeros((len(frames), max(len(frame.strengths) for frame in frames), 7))
    for row, frame in enumerate(frames):
        used = votes[row, : len(frame.strengths)]
        used[:, :3], used[:, 3:5], used[:, 5] = frame.directions, frame.sigmas, frame.strengths
        if len(frame.ranges):
            used[:, 6] = frame.ranges
    axes = np.array([_basis(*frame.axis.tolist()) for frame in frames])
    views = Views(
        np.array([index[frame.array] for frame in frames]),
        np.array([seen.pose.position for seen in observations]),
        axes @ np.array([seen.pose.rotation.T for seen in observations]),
        np.array([frame.ambiguity == Ambiguity.MIRROR for frame in frames]),
        np.array([frame.ambiguity == Ambiguity.CONE for frame in frames]),
    )
    directions = votes[..., :3] @ axes.swapaxes(1, 2)
    variances, log_ranges = np.full(directions.shape, UNMEASURED), np.zeros(directions.shape[:2])
    variances[..., :2] = np.minimum(votes[..., 3:5] ** 2 + _MIN_SIGMA**2, 1)
    if ranged := any(len(frame.ranges) for frame in frames):
        known = votes[..., 6] > 0
        log_ranges[known] = np.log(votes[known, 6])
        variances[known, 2] = votes[known, 3:5].min(1) ** 2 + _MIN_RANGE_SIGMA**2
    for row, frame in enumerate(frames):
        if frame.ambiguity == Ambiguity.MIRROR:
            np.abs(directions[row, :, 2], out=directions[row, :, 2])
        elif frame.ambiguity == Ambiguity.CONE:
            directions[row, :, 0] = np.hypot(directions[row, :, 0], directions[row, :, 1])
            directions[row, :, 1], variances[row, :, 0] = 0, UNMEASURED
    # Frames shorter than a step, as ODAS sends, repeat one another.
    exponents = [
        _WORTH * min(each.duration / STEP_S, 1) * len(each.strengths) ** -_CROWDING for each in frames
    ]
    return Rays(
        views,
        np.array([frame.diffuseness for frame in frames], float),
        np.array(exponents),
        directions,
        log_ranges,
        variances,
        np.minimum(votes[..., 5], _MAX_STRENGTH),
        ranged,
        sum(frame.level_db for frame in frames) / len(frames),
    )


def levelled(rays: Rays, height: float) -> Rays:
    """With each vote that has a range moved up or down to the `height` of all sources.

    An image in the floor or the ceiling is at the right place on the floor plan. So is a vote of microphones
    that are nearly level, however wild its elevation.
    """
    views, ranges = rays.views, np.exp(rays.log_ranges)
    placed = ((rays.variances[..., 2] < UNMEASURED) & ~views.cone[:, None])[..., None]
    offsets = ranges[..., None] * rays.directions @ views.bases
    offsets[..., 2] = height - views.origins[:, 2:]
    moved = np.linalg.norm(offsets, axis=2) + 1e-9
    directions = offsets @ views.bases.swapaxes(1, 2) / moved[..., None]
    directions[views.mirror, :, 2] = np.abs(directions[views.mirror, :, 2])
    return rays._replace(
        directions=np.where(placed, directions, rays.directions),
        log_ranges=np.where(placed[..., 0], np.log(moved), rays.log_ranges),
    )


def join(parts: Sequence[Rays]) -> Rays:
    """The frames of several steps together."""
    views, diffuseness, exponents, directions, log_ranges, variances, strengths, ranged, _ = zip(
        *parts, strict=True
    )
    return Rays(
        Views(*map(np.concatenate, zip(*views, strict=True))),
        np.concatenate(diffuseness),
        np.concatenate(exponents),
        stack_padded(directions, 0),
        stack_padded(log_ranges, 0),
        stack_padded(variances, UNMEASURED),
        stack_padded(strengths, 0),
        any(ranged),
    )


def stack_padded(blocks: Sequence[NDArray], fill: float) -> NDArray:
    """Concatenate along the frames, padding along the votes."""
    shape = (sum(map(len, blocks)), max(block.shape[1] for block in blocks), *blocks[0].shape[2:])
    stacked, row = np.full(shape, fill, float), 0
    for block in blocks:
        stacked[row : row + len(block), : block.shape[1]] = block
        row += len(block)
    return stacked


@lru_cache(maxsize=256)
def _basis(x: float, y: float, z: float) -> NDArray:
    return basis_about((x, y, z))
