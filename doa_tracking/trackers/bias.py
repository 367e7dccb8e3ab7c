"""The position error that averaging does not remove: reflections, and arrays posed by hand."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.rig.model import Rig
from doa_tracking.types import Ambiguity, Observation

# Radians around and towards the axis. A line knows nothing around its axis.
_BIAS = {Ambiguity.NONE: (0.04, 0.07), Ambiguity.MIRROR: (0.04, 0.12), Ambiguity.CONE: (np.inf, 0.11)}
_NEAR_M = 1.0  # nearer than this, the array's own misplacement takes over from its angles
_LEAST_M = 0.04
# The bias along x, y and z where the arrays, as they stand now, do not fix it.
_UNFIXED_M = (0.6, 0.6, 0.6)
_UNFIXED_ALONE_M = (0.09, 0.09, 0.18)  # one moving array has fixed it from where it was before
_HEIGHT_SIGMA = 0.05  # how far sources stray from a given `source_height`
_OPEN_SIGMAS = (2.0, 2.0, 0.6)  # how far they stray from the middle of the arrays, where there are no bounds
_CLEARANCE_M = 0.6  # where there are, sources are spread evenly to about this far from the walls
_REFRESH_STEPS = 10
_REFRESH_M = 0.3
_IDENTITY = np.eye(3)


class Bias:
    """However long a filter listens, a place that the rays fix poorly stays uncertain by the bias. The
    linear estimate of least error there leans towards where sources tend to be."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._covariances, self._positions, self._uses = np.zeros((0, 3, 3)), np.zeros((0, 3)), 0
        self._middle, self._spread = np.zeros(3), _IDENTITY

    def allow_for(
        self, means: Array, covariances: Array, arrays: Sequence[Observation]
    ) -> tuple[Array, Array]:
        """A filter's (T, 6) means and (T, 6, 6) covariances, with the bias and the prior weighed in."""
        means, covariances = means.copy(), covariances.copy()
        positions, errors = means[:, :3], covariances[:, :3, :3]
        self._refresh(positions, arrays)
        errors += self._covariances
        gain = errors @ np.linalg.inv(errors + self._spread)
        positions += (gain @ (self._middle - positions)[..., None])[..., 0]
        errors -= gain @ errors
        if self._rig.source_height is not None:
            positions[:, 2] = self._rig.source_height
        return means, covariances

    def _refresh(self, positions: Array, arrays: Sequence[Observation]) -> None:
        """The bias changes slowly, and is dear to work out."""
        self._uses += 1
        same_tracks = positions.shape == self._positions.shape
        if (
            same_tracks
            and self._uses < _REFRESH_STEPS
            and np.abs(positions - self._positions).max() < _REFRESH_M
        ):
            return
        self._positions, self._uses = positions.copy(), 0
        most = _UNFIXED_M if len(self._rig.arrays) > 1 else _UNFIXED_ALONE_M
        self._covariances = bias_covariances(positions, arrays, most)
        self._middle, self._spread = _where_sources_are(self._rig, arrays)


def _where_sources_are(rig: Rig, arrays: Sequence[Observation]) -> tuple[Array, Array]:
    """The mean and covariance of a source's position before anything is heard."""
    if rig.bounds:
        size = rig.bounds.max - rig.bounds.min
        middle, variances = rig.bounds.min + size / 2, np.maximum(size - 2 * _CLEARANCE_M, size / 2) ** 2 / 12
    else:
        origins = np.array([seen.pose.position for seen in arrays])
        middle, variances = origins.mean(0), np.maximum(np.square(_OPEN_SIGMAS), origins.var(0))
    if rig.source_height is not None:
        middle[2], variances[2] = rig.source_height, _HEIGHT_SIGMA**2
    return middle, np.diag(variances)


def bias_covariances(positions: Array, arrays: Sequence[Observation], most: Sequence[float]) -> Array:
    """(T, 3, 3): what a steady angular error at each array does to each triangulated position.

    `most` bounds the standard deviation along x, y and z.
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
    information += (across.sum(1)[:, None, None] + np.power(most, -2.0)) * _IDENTITY
    return np.linalg.inv(information) + _LEAST_M**2 * _IDENTITY
