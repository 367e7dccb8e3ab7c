"""The position error that averaging does not remove: reflections, and arrays posed by hand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.rig.model import Rig
from doa_tracking.types import Ambiguity, Observation

# Radians around and towards the axis. A line knows nothing around its axis.
_BIAS = {Ambiguity.NONE: (0.06, 0.08), Ambiguity.MIRROR: (0.06, 0.2), Ambiguity.CONE: (np.inf, 0.09)}
_NEAR_M = 1.0  # nearer than this, the array's own misplacement takes over from its angles
_LEAST_M = 0.04
_UNFIXED_M = (0.15, 0.6)  # the bias along an axis that no array fixes: for one moving array, and for several
_HEIGHT_SIGMA = 0.05  # how far sources stray from a given `source_height`
_OPEN_SIGMAS = (2.0, 2.0, 0.6)  # how far they stray from the middle of the arrays, where there are no bounds
_CLEARANCE_M = 0.5  # where there are, sources are spread evenly to about this far from the walls
_IDENTITY = np.eye(3)


def allow_for_bias(
    means: Array, covariances: Array, arrays: Sequence[Observation], rig: Rig
) -> tuple[Array, Array]:
    """Add the bias to a filter's (T, 6, 6) covariances, and then weigh in where sources tend to be.

    However long a filter listens, a place that the rays fix poorly stays uncertain by the bias. The
    linear estimate of least error there leans towards the middle of the room.
    """
    means, covariances = means.copy(), covariances.copy()
    covariances[:, :3, :3] += bias_covariances(means[:, :3], arrays, _UNFIXED_M[len(rig.arrays) > 1])
    if rig.bounds:
        size = rig.bounds.max - rig.bounds.min
        middle, variances = rig.bounds.min + size / 2, np.maximum(size - 2 * _CLEARANCE_M, size / 2) ** 2 / 12
    else:
        middle, variances = np.mean([seen.pose.position for seen in arrays], axis=0), np.square(_OPEN_SIGMAS)
    if rig.source_height is not None:
        middle[2], variances[2] = rig.source_height, _HEIGHT_SIGMA**2
    spread = covariances[:, :3, :3]
    gain = spread @ np.linalg.inv(spread + np.diag(variances))
    means[:, :3] += (gain @ (middle - means[:, :3])[..., None])[..., 0]
    spread -= gain @ spread
    if rig.source_height is not None:
        means[:, 2] = rig.source_height
    return means, covariances


def bias_covariances(positions: Array, arrays: Sequence[Observation], most: float) -> Array:
    """(T, 3, 3): what a steady angular error at each array does to each triangulated position.

    `most` bounds the standard deviation along an axis that the arrays do not fix.
    """
    origins = np.array([seen.pose.position for seen in arrays])
    axes = np.array([seen.pose.rotation @ seen.frame.axis for seen in arrays])
    around, towards = np.array([_BIAS[seen.frame.ambiguity] for seen in arrays]).T ** -2
    offsets = positions[:, None] - origins
    squares = (offsets * offsets).sum(-1) + 1e-9
    along = (offsets * axes).sum(-1) / squares
    upwards = axes - along[..., None] * offsets
    nearness = 1 / (squares + _NEAR_M**2)
    # Each array informs across its ray: equally both ways, and then more or less towards its axis.
    across = around * nearness
    extra = (towards - around) * nearness / (1 - along * along * squares + 1e-3)
    information = (upwards.swapaxes(1, 2) * extra[:, None]) @ upwards
    information -= (offsets.swapaxes(1, 2) * (across / squares)[:, None]) @ offsets
    information += (across.sum(1) + most**-2)[:, None, None] * _IDENTITY
    return np.linalg.inv(information) + _LEAST_M**2 * _IDENTITY
