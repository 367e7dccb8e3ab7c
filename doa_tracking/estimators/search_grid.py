"""The directions that an array can tell apart, and the peaks of a map over them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from doa_tracking.geometry import basis_about, from_angles, sphere_points
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity


def distinct_directions(microphones: Microphones, spacing: float) -> NDArray:
    """Unit vectors about `spacing` radians apart: a sphere; half of it if flat; an arc for a line."""
    if microphones.ambiguity == Ambiguity.CONE:
        local = from_angles(0.0, np.linspace(-np.pi / 2, np.pi / 2, round(np.pi / spacing) + 1))
    else:
        local = sphere_points(round(4 * np.pi / spacing**2))
        if microphones.ambiguity == Ambiguity.MIRROR:
            local = local[local[:, 2] >= 0]
    return local @ basis_about(microphones.axis)


class PeakFinder:
    """Local maxima of values on fixed points that lie about `spacing` apart."""

    def __init__(self, points: NDArray, spacing: float) -> None:
        distances, neighbours = cKDTree(points).query(points, list(range(1, 10)))
        self._neighbours = np.where(distances < 1.8 * spacing, neighbours, np.arange(len(points))[:, None])

    def __call__(self, values: NDArray, count: int) -> NDArray:
        """The indices of at most `count` peaks, the highest first."""
        peaks = np.flatnonzero(values >= values[self._neighbours].max(1))
        return peaks[np.argsort(-values[peaks], kind="stable")[:count]]
