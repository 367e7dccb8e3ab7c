"""Traa and Smaragdis, "A wrapped Kalman filter for azimuthal speaker tracking", section V-A."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.phase_geometry import (
    complete_directions,
    require_spaced_omnis,
    resolved_axes,
    spanning_length,
)
from doa_tracking.estimators.stepwise import Band, Candidates, StepwiseEstimator
from doa_tracking.geometry import unit
from doa_tracking.parameters import parameter
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones


class PhaseLeastSquares(StepwiseEstimator):
    """Least squares on each bin's delays, averaged by magnitude: one direction from a compact array."""

    @dataclass(frozen=True)
    class Params(Band):
        min_hz: float = parameter(200.0, "The lowest frequency used.", minimum=20)
        max_hz: float = parameter(
            8000.0, "The highest frequency used; spatial aliasing lowers it.", minimum=100
        )

    sigma_deg = 9.0

    def __init__(self, params: Params, setup: ArraySetup) -> None:
        self.params = params
        microphones, speed = setup.microphones, setup.speed_of_sound
        self._first, self._second = np.triu_indices(len(microphones), 1)
        positions = microphones.positions @ resolved_axes(microphones).T
        baselines = positions[self._first] - positions[self._second]
        alias_hz = speed / (2 * spanning_length(baselines))
        super().__init__(setup, (params.min_hz, min(params.max_hz, alias_hz)), window_s=0.064, hops=3)
        # A pair leaves the fit at the frequency where its phase starts to wrap.
        wavenumbers = 2 * np.pi * self.frequencies / speed
        usable = wavenumbers[:, None] * np.linalg.norm(baselines, axis=1) <= np.pi
        self._solvers = np.linalg.pinv((wavenumbers[:, None] * usable)[..., None] * baselines)

    @staticmethod
    def check(params: Params, microphones: Microphones) -> None:
        require_spaced_omnis(microphones)

    def locate(self, spectra: NDArray, presence: NDArray) -> Candidates:
        phases = np.angle(spectra[:, self._first] * spectra[:, self._second].conj())
        cosines = (self._solvers @ phases).transpose(0, 2, 1)
        directions = complete_directions(cosines, self.setup.microphones)
        mean = np.tensordot(np.abs(spectra).mean(1), directions, 2)
        return Candidates(unit(mean)[None] if mean.any() else np.zeros((0, 3)))
