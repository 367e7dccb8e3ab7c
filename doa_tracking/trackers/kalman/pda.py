"""Chakrabarty, Kowalczyk, Taseska and Habets, "Extended Kalman filter with probabilistic data association
for multiple non-concurrent speaker localization in reverberant environments"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.pda_ekf import pda_update
from doa_tracking.geometry import to_angles
from doa_tracking.trackers.kalman import gaussian_filter
from doa_tracking.trackers.kalman.gaussian_filter import Gaussian, GaussianFilter, KalmanTracker, MotionParams
from doa_tracking.trackers.kalman.measurements import Measurement, viewpoints
from doa_tracking.types import Observation


class PdaFilter(GaussianFilter):
    def sole_source_weights(self, observation: Observation) -> NDArray:
        return np.ones(len(observation.frame.strengths))

    def correct(self, state: Gaussian, measurements: Sequence[Measurement]) -> Gaussian:
        candidates = [np.column_stack(to_angles(each.directions)) for each in measurements]
        sigma = np.radians(self.params.sigma_deg)
        noise = np.diag(np.ravel([np.divide(each.variances(sigma), each.chance) for each in measurements]))
        presence = float(np.mean([each.frame.activity for each in measurements]))
        return Gaussian(*pda_update(*state, viewpoints(measurements), candidates, noise, presence))


class EkfPda(KalmanTracker):
    """An extended Kalman filter that weighs several candidates per array, as far as speech is present."""

    @dataclass(frozen=True)
    class Params(MotionParams):
        motion: str = gaussian_filter.motion_parameter("random_walk")
        process_noise: float = gaussian_filter.process_noise_parameter(0.4)
        sigma_deg: float = gaussian_filter.sigma_parameter(6.0)

    Filter = PdaFilter
