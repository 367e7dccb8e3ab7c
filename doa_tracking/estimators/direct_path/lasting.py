"""Sound that has lasted too long to hold an onset, and not long enough to have been learnt as noise.

Its ripple would vote. For a tone that is worst: in a room it forms a standing wave, which gives the same
wrong direction in every step.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.onsets import FLOOR

_STEPS = 6
_STEADY_RATIO = 2.0  # between a band's loudest and quietest step; babble varies more
_RIPPLE = 1.2
_FLAT = 0.4  # a tone's weakest window in a step, over its mean
_MIN_TONE_SNR = 4.0
_REPEATED = 0.8  # the overlap of its covariance with that of the step before
_SKIRT_BINS, _TONE_MARGIN = 2, 4.0


class Lasting:
    def __init__(self, bins: int, channels: int) -> None:
        self._powers = np.ones((_STEPS, bins), np.float32)
        self._shape = np.zeros((bins, 1, channels**2), np.float32)

    def floor(
        self, power: NDArray, step_power: NDArray, shapes: NDArray, rescaled: NDArray | None
    ) -> NDArray:
        """(steps, bins), in units of the noise, as are the (windows, bins) `power` and its mean per step.

        `shapes` are the (bins, steps, channels²) covariances, and `rescaled` says how that unit has changed.
        """
        count = len(step_power)
        powers = np.vstack([self._powers if rescaled is None else self._powers * rescaled, step_power])
        self._powers = powers[count:]
        earlier = np.array([powers[k : k + count] for k in range(_STEPS)])
        bands = np.log(earlier.reshape(_STEPS, count, -1, BAND_BINS) @ np.ones(BAND_BINS, np.float32))
        steady = np.repeat(bands.max(0) - bands.min(0) < np.log(_STEADY_RATIO), BAND_BINS, axis=1)
        floor = FLOOR * np.maximum(steady * earlier.sum(0) * np.float32(_RIPPLE / _STEPS), 1)

        before, self._shape = self._shape, shapes[:, -1:]
        flat = power.reshape(count, -1, power.shape[1]).min(1) > _FLAT * step_power
        steps, bins = np.nonzero(flat & (step_power > _MIN_TONE_SNR))
        if len(steps):
            earlier = np.where(steps[:, None] > 0, shapes[bins, steps - 1], before[bins, 0])
            standing = np.einsum("nk,nk->n", shapes[bins, steps], earlier) > _REPEATED
            skirts = (bins[standing, None] + np.arange(-_SKIRT_BINS, _SKIRT_BINS + 1)).clip(
                0, len(shapes) - 1
            )
            at = steps[standing, None], skirts
            floor[at] = np.maximum(floor[at], _TONE_MARGIN * step_power[at])
        return floor
