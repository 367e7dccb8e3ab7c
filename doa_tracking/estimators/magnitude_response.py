"""Blochberger and Zotter, "Particle-filter tracking of sounds for frequency-independent 3D audio rendering
from distributed B-format recordings", section 3.1."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.intensity import first_order_encoder
from doa_tracking.estimators.search_grid import PeakFinder, distinct_directions
from doa_tracking.estimators.stepwise import Band, Candidates, StepwiseEstimator
from doa_tracking.geometry import unit
from doa_tracking.harmonics import real_harmonics
from doa_tracking.parameters import parameter
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS

_TETRAHEDRON = PRESETS["ambeo"].microphones.patterns
_PEAK_SPACING = np.radians(3.0)


class MagnitudeResponse(StepwiseEstimator):
    """Each bin's direction from the levels of four cardioids, gathered in a spherical-harmonic map."""

    @dataclass(frozen=True)
    class Params(Band):
        min_hz: float = parameter(200.0, "The lowest frequency used.", minimum=0)
        max_hz: float = parameter(8000.0, "The highest frequency used.", minimum=100)
        order: int = parameter(9, "N: the order of the map.", minimum=1, maximum=10)
        subspace: int = parameter(
            1, "L: the directions taken from each bin.", minimum=1, maximum=2, live=True
        )
        steps: int = parameter(2, "The steps that a covariance spans.", minimum=1, maximum=40)
        candidates: int = parameter(3, "The most peaks of the map reported.", minimum=1, maximum=6, live=True)

    def __init__(self, params: Params, setup: ArraySetup) -> None:
        self.params = params
        # This leaves an A-format array's capsules as they are, and decodes B-format to such capsules.
        self._capsules = _TETRAHEDRON @ first_order_encoder(setup.microphones)
        super().__init__(setup, (params.min_hz, params.max_hz))
        self._recent: deque[NDArray] = deque(maxlen=params.steps)
        self._grid = distinct_directions(setup.microphones, _PEAK_SPACING)
        self._decoder = real_harmonics(params.order, self._grid.astype(np.float32))
        self._peaks = PeakFinder(self._grid, _PEAK_SPACING)

    @staticmethod
    def check(params: Params, microphones: Microphones) -> None:
        first_order_encoder(microphones)

    @staticmethod
    def provides(params: Params) -> tuple[str, ...]:
        return ("harmonics",)

    def locate(self, spectra: NDArray, presence: NDArray) -> Candidates:
        self._recent.append(self._capsules @ spectra)
        # Eq. 23 centres its window on the present; a live estimator has only the past half.
        frames = np.concatenate(self._recent, axis=-1)
        values, vectors = np.linalg.eigh(frames @ frames.conj().transpose(0, 2, 1) / frames.shape[-1])
        signal = slice(-self.params.subspace, None)
        directions = unit(np.abs(vectors[..., signal]).transpose(0, 2, 1) @ _TETRAHEDRON[:, 1:])  # eq. 25
        weights = self.frequencies[:, None] * np.sqrt(np.maximum(values[:, signal], 0.0))  # eq. 27
        harmonics = np.tensordot(weights, real_harmonics(self.params.order, directions), 2)  # eq. 26
        peaks = self._peaks(self._decoder @ harmonics.astype(np.float32), self.params.candidates)
        return Candidates(self._grid[peaks], harmonics=harmonics)
