"""Sound that has lasted too long to hold an onset, and not long enough to have been learnt as noise.

Its ripple would vote. For a tone that is worst: in a room it forms a standing wave, which gives the same
wrong direction in every step.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.onsets import FLOOR
from doa_tracking.kernels.spectra import running_ratios

_STEPS = 6
# Between a band's loudest and quietest step. Within the first ratio it is a floor, which babble is not;
# within the second it is steady, which a reverberant tail is not.
_FLOOR_RATIO, _STEADY_RATIO = 2.0, 3.0
_FLAT = 0.4  # a tone's weakest window in a step, over its mean
_REPEATED = 0.8  # the overlap of its covariance with that of the step before
_TONE_MARGIN = 4.0  # how far a tone stands above the noise, and its floor above the tone
_SKIRT = np.arange(-2, 3)  # the bins that a Hann window spreads a tone over


class Lasting:
    def __init__(self, bins: int, channels: int) -> None:
        self._powers = np.ones((_STEPS, bins), np.float32)
        self._shape = np.zeros((bins, 1, channels**2), np.float32)

    def floor(
        self, power: NDArray, step_power: NDArray, shapes: NDArray, rescaled: NDArray | None
    ) -> tuple[NDArray, NDArray]:
        """The floor and where the sound is steady, both (steps, bins).

        The floor is in units of the noise, as are the (windows, bins) `power` and its mean per step.
        `shapes` are the (bins, steps, channels²) covariances, and `rescaled` says how that unit has changed.
        """
        count = len(step_power)
        powers = np.concatenate([self._powers if rescaled is None else self._powers * rescaled, step_power])
        self._powers = powers[count:]
        ratios, means = running_ratios(powers, _STEPS, BAND_BINS)
        floor = FLOOR * np.maximum((ratios[:-1] < _FLOOR_RATIO) * means[:-1] * FLOOR, 1)
        steady = ratios[1:] < _STEADY_RATIO

        before = np.concatenate([self._shape, shapes[:, :-1]], axis=1) if count > 1 else self._shape
        self._shape = shapes[:, -1:]
        tones = (np.einsum("fsk,fsk->sf", shapes, before) > _REPEATED) & (step_power > _TONE_MARGIN)
        if np.count_nonzero(tones):
            flat = power.reshape(count, -1, power.shape[1]).min(1) > _FLAT * step_power
            steps, bins = (tones & flat).nonzero()
            if len(steps):
                at = steps[:, None], np.minimum(np.maximum(bins[:, None] + _SKIRT, 0), len(shapes) - 1)
                floor[at], steady[at] = np.maximum(floor[at], _TONE_MARGIN * step_power[at]), True
        return floor, steady
