"""The candidates of several frames, placed in the world and packed for matrix products."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from doa_tracking.filters.direction_error import direction_terms, likelihood_ratio, measurement_terms
from doa_tracking.geometry import Array, basis_about
from doa_tracking.types import STEP_S, Ambiguity, Observation

_MOST_STRENGTH = 0.97  # no single candidate may veto a place
_MOST_SIGMA = 1.0
# Radians, around and towards the axis, by which all of an array's candidates err together: its pose
# is measured by hand, and the floor and the ceiling reflect.
_SHARED_SIGMAS = np.array([0.02, 0.18], np.float32)
_LENGTH_SIGMA = 0.08  # the relative error of a line's delays, which hurts most near its ends
# A frame's candidates share their reflections, so each is worth less than an independent measurement.
_WORTH = 0.7
_CROWDING = 0.35


class Rays(NamedTuple):
    """F frames of K candidates each, padded with candidates of no strength."""

    arrays: Array
    """(F,) which of the rig's arrays heard each frame."""
    origins: Array
    bases: Array
    """(F, 3, 3) rotations from the world to frames whose z is the array's axis."""
    mirror: Array
    cone: Array
    worth: Array
    """(F,) the exponent of each frame's likelihood."""
    directions: Array
    """(F, K, 3) in those frames."""
    strengths: Array
    terms: Array

    def ratios(self, points: Array) -> Array:
        """(F, K, points): how much likelier than chance a source at each point makes each candidate."""
        # Single precision only once the offset is taken: a map's origin may be far away.
        local = self.bases @ (points.T - self.origins[:, :, None]).astype(np.float32)
        return likelihood_ratio(self.terms, direction_terms(local, self.mirror[:, None]))


def pack(observations: Sequence[Observation], index: dict[str, int]) -> Rays:
    """Pack frames that have candidates."""
    frames = [observation.frame for observation in observations]
    candidates = np.zeros((len(frames), max(len(frame.strengths) for frame in frames), 6), np.float32)
    for row, frame in enumerate(frames):
        used = candidates[row, : len(frame.strengths)]
        used[:, :3], used[:, 3:5], used[:, 5] = frame.directions, frame.sigmas, frame.strengths
    axes = np.array([_basis(*frame.axis.tolist()) for frame in frames])
    mirror = np.array([frame.ambiguity == Ambiguity.MIRROR for frame in frames])
    cone = np.array([frame.ambiguity == Ambiguity.CONE for frame in frames])

    directions = axes @ candidates[..., :3].swapaxes(1, 2)
    own = direction_terms(directions, mirror[:, None])
    sigmas = np.hypot(candidates[..., 3:5], _SHARED_SIGMAS)
    if np.count_nonzero(cone):
        sigmas[..., 1] = np.hypot(
            sigmas[..., 1], cone[:, None] * _LENGTH_SIGMA * own[:, 2] / (own[:, 3] + 0.15)
        )
    strengths = np.minimum(candidates[..., 5], _MOST_STRENGTH)
    # Frames shorter than a step, as ODAS sends, repeat one another.
    worth = np.array(
        [min(frame.duration / STEP_S, 1.0) * _WORTH * len(frame.strengths) ** -_CROWDING for frame in frames],
        np.float32,
    )
    return Rays(
        np.array([index[frame.array] for frame in frames]),
        np.array([seen.pose.position for seen in observations]),
        axes @ np.array([seen.pose.rotation for seen in observations], np.float32).swapaxes(1, 2),
        mirror,
        cone,
        worth,
        directions.swapaxes(1, 2),
        strengths,
        measurement_terms(own, np.minimum(sigmas, _MOST_SIGMA), mirror[:, None], cone[:, None]),
    )


def join(parts: Sequence[Rays]) -> Rays:
    """The frames of several steps together."""
    *per_frame, directions, strengths, terms = zip(*parts, strict=True)
    padded = stack_padded(directions, 0), stack_padded(strengths, 0), stack_padded(terms, (0, 0, 0, 0, 1))
    return Rays._make([*map(np.concatenate, per_frame), *padded])


def stack_padded(blocks: Sequence[Array], fill: float | tuple[float, ...]) -> Array:
    """Concatenate along the frames, padding along the candidates."""
    shape = (sum(map(len, blocks)), max(block.shape[1] for block in blocks), *blocks[0].shape[2:])
    stacked, row = np.full(shape, fill, np.float32), 0
    for block in blocks:
        stacked[row : row + len(block), : block.shape[1]] = block
        row += len(block)
    return stacked


@lru_cache(maxsize=256)
def _basis(x: float, y: float, z: float) -> Array:
    return basis_about((x, y, z)).astype(np.float32)
