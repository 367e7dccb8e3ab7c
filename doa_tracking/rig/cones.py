"""Which directions an array's `ignore` cones cover."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rig.model import Mask
from doa_tracking.types import Ambiguity


def in_cones(directions: NDArray, masks: Sequence[Mask], ambiguity: Ambiguity, axis: NDArray) -> NDArray:
    """Whether each direction lies in a mask, or sounds the same to this array as one that does."""
    centres = np.array([mask.direction for mask in masks])
    cosines = directions @ centres.T
    if ambiguity != Ambiguity.NONE:
        heights, centre_heights = (directions @ axis)[:, None], centres @ axis
        along = heights * centre_heights
        if ambiguity == Ambiguity.MIRROR:
            cosines = np.maximum(cosines, cosines - 2 * along)
        else:  # the cosine of the difference between the two angles to the axis
            cosines = along + np.sqrt(np.abs((1 - heights**2) * (1 - centre_heights**2)))
    return (cosines >= np.cos([mask.radius for mask in masks])).any(axis=1)
