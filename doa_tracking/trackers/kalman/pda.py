"""Chakrabarty, Kowalczyk, Taseska and Habets, "Extended Kalman filter with probabilistic data association
for multiple non-concurrent speaker localization in reverberant environments"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from doa_tracking.filters.pda import pda_update
from doa_tracking.geometry import Array, to_angles
from doa_tracking.trackers.kalman import base
from doa_tracking.trackers.kalman.base import Gaussian, GaussianFilter, KalmanTracker, MotionParams
from doa_tracking.trackers.kalman.sightings import Sighting, viewpoints
from doa_tracking.types import Observation


class PdaFilter(GaussianFilter):
    def sole_source_weights(self, observation: Observation) -> Array:
        return np.ones(len(observation.frame.strengths))

    def correct(self, state: Gaussian, sightings: Sequence[Sighting]) -> Gaussian:
        candidates = [np.column_stack(to_angles(each.directions)) for each in sightings]
        sigma = np.radians(self.params.sigma_deg)
        noise = np.diag(np.ravel([np.divide(each.variances(sigma), each.chance) for each in sightings]))
        presence = float(np.mean([each.frame.activity for each in sightings]))
        return Gaussian(*pda_update(*state, viewpoints(sightings), candidates, noise, presence))


class EkfPda(KalmanTracker):
    """An extended Kalman filter that weighs several candidates per array, as far as speech is present."""

    @dataclass(frozen=True)
    class Params(MotionParams):
        motion: str = base.motion_parameter("random_walk")
        process_noise: float = base.process_noise_parameter(0.4)
        sigma_deg: float = base.sigma_parameter(6.0)

    Filter = PdaFilter
