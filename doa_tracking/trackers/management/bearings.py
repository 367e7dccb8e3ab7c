"""Mean bearings of one source, and the errors that averaging has not removed from them.

Reflections scatter an array's candidates, and they also bend their mean. So the scatter, which is
measured, tells how large the bias is likely to be: next to nothing in dry sound, several degrees in a
live room.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles

_MIN_BIAS = 0.003  # radians
_BIAS_PER_SCATTER = np.array([0.13, 0.15, 0.3])
_ROOM_BIAS = 0.03  # what a room and a pose measured by hand add, whatever the scatter
_ROOM_DIFFUSENESS = 0.25  # below this, the sound is dry and that part fades
_NOISE_PER_SCATTER = 1.5  # over √count: successive candidates are not independent
_LINE_BIAS = 0.1  # what they add to a line's delays, as a share of these
# The walls' reflections come from the source's height but from farther, and so flatten elevations.
# At this scatter in azimuth they halve the slope, for an array that hears all round.
_HALVING_SCATTER = 0.5
_MIN_FLATTENING = 0.4
_FOLD_PER_SCATTER = 1.05  # a flat array folds errors to one side, which lifts a source near its plane
_MAX_FOLD = 0.255
_FOLD_BIAS = 0.55  # the share of that lift which is uncertain


class Bearings(NamedTuple):
    """B bearings, each in axes whose z is its array's axis."""

    arrays: NDArray
    origins: NDArray
    bases: NDArray
    """(B, 3, 3) rotations from the world to those axes."""
    mirror: NDArray
    cone: NDArray
    coordinates: NDArray
    """(B, 3): azimuth, elevation, and the logarithm of the range."""
    scatter: NDArray
    """(B, 3): the candidates' standard deviation about these, as arcs; huge for what is not measured."""
    counts: NDArray
    diffuseness: NDArray

    @classmethod
    def blank(cls, count: int) -> Bearings:
        flags, numbers, triples = np.zeros((2, count), bool), np.zeros((2, count)), np.zeros((3, count, 3))
        bases = np.tile(np.eye(3), (count, 1, 1))
        return cls(np.arange(count), triples[0], bases, *flags, *triples[1:], *numbers)

    @classmethod
    def join(cls, parts: Sequence[Bearings]) -> Bearings:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def select(self, rows: NDArray | slice | list[int]) -> Bearings:
        return Bearings(*[column[rows] for column in self])

    def local(self, points: NDArray) -> NDArray:
        """(..., B, 3): world points (..., 3) in each bearing's axes."""
        return (self.bases @ (points[..., None, :] - self.origins)[..., None])[..., 0]

    def predict(self, points: NDArray) -> NDArray:
        """(..., B, 3): the coordinates of world points (..., 3)."""
        return polar(self.local(points), self.mirror)


class Measurements(NamedTuple):
    """Bearings with their expected bias taken out."""

    bearings: Bearings
    sigmas: NDArray
    """(B, 3): of what is left, as arcs."""
    folds: NDArray
    """(B,): a source at elevation e is measured at √(e² + fold²)."""


def polar(local: NDArray, mirror: NDArray | bool) -> NDArray:
    """Azimuth, elevation and log range of vectors (..., 3). Where `mirror` holds, both sides are one."""
    x, y, z = local[..., 0], local[..., 1], local[..., 2]
    flat, coordinates = np.hypot(x, y), np.empty_like(local)
    coordinates[..., 0] = np.arctan2(y, x)
    coordinates[..., 1] = np.arctan2(np.where(mirror, np.abs(z), z), flat)
    coordinates[..., 2] = np.log(np.hypot(flat, z) + 1e-9)
    return coordinates


def liveness(diffuseness: NDArray) -> NDArray:
    """0 for dry sound, and 1 for that of a room."""
    return np.tanh(diffuseness / _ROOM_DIFFUSENESS)


def measurements(bearings: Bearings) -> Measurements:
    scatter, mirror, cone = bearings.scatter, bearings.mirror, bearings.cone
    live = liveness(bearings.diffuseness)
    variances = scatter**2 * (
        (_BIAS_PER_SCATTER * live[:, None]) ** 2 + _NOISE_PER_SCATTER**2 / bearings.counts[:, None]
    )
    variances += _MIN_BIAS**2 + (_ROOM_BIAS * live[:, None]) ** 2

    stretch = np.minimum(1 + (scatter[:, 0] / _HALVING_SCATTER) ** 2, 1 / _MIN_FLATTENING)
    stretch[mirror | cone] = 1
    coordinates = bearings.coordinates.copy()
    directions, up = from_angles(coordinates[:, 0], coordinates[:, 1]), bearings.bases[:, :, 2]
    directions += up * ((stretch - 1) * (directions * up).sum(1))[:, None]
    coordinates[:, :2] = polar(directions, False)[:, :2]

    folds = mirror * np.minimum(_FOLD_PER_SCATTER * scatter[:, 1], _MAX_FOLD)
    sines = np.sin(coordinates[:, 1])
    line_variances = (_LINE_BIAS * live * sines) ** 2 / (1.05 - sines**2)
    variances[:, 1] = variances[:, 1] * stretch**2 + (_FOLD_BIAS * folds) ** 2 + cone * line_variances
    return Measurements(bearings._replace(coordinates=coordinates), np.sqrt(variances), folds)
