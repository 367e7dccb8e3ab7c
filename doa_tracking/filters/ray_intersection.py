"""The geometric baseline: where rays come closest (Hold et al., eq. 7 to 9)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def ray_midpoints(origins: NDArray, directions: NDArray) -> NDArray:
    """(P, 3): the point midway between each pair of rays, for the pairs that meet in front of both."""
    first, second = np.triu_indices(len(origins), 1)
    baseline = origins[second] - origins[first]
    cosine = (directions[first] * directions[second]).sum(1)
    along_first, along_second = (baseline * directions[first]).sum(1), (baseline * directions[second]).sum(1)
    sine_squared = 1 - cosine**2
    divisor = np.where(sine_squared > 1e-9, sine_squared, np.inf)  # parallel rays meet nowhere
    reach_first = (along_first - along_second * cosine) / divisor
    reach_second = (along_first * cosine - along_second) / divisor
    ends_first = origins[first] + reach_first[:, None] * directions[first]
    ends_second = origins[second] + reach_second[:, None] * directions[second]
    return (0.5 * (ends_first + ends_second))[(reach_first > 0) & (reach_second > 0)]
