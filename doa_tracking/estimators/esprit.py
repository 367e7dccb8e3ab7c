"""Chakrabarty, Kowalczyk, Taseska and Habets, "Extended Kalman filter with probabilistic data association
for multiple non-concurrent speaker localization in reverberant environments", section 3."""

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
from doa_tracking.estimators.stft import TINY, power
from doa_tracking.geometry import basis_about, to_angles, wrap
from doa_tracking.parameters import parameter
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import STEP_S, Ambiguity

_SAME_SHIFT = 0.02
"""Two pairs whose baselines differ by less than this share of their length belong to one subarray."""
_MIN_PEAK = 0.6
"""Of the highest. PDA weighs candidates by distance alone, so a ripple could hold a stale track."""
_HISTOGRAM = np.radians(np.arange(-180.0, 180.0, 2.0))


class Esprit(StepwiseEstimator):
    """ESPRIT in each bin; from each peak of the bins' histogram, the most coherent bin's direction."""

    @dataclass(frozen=True)
    class Params(Band):
        min_hz: float = parameter(1000.0, "The lowest frequency used.", minimum=20)
        max_hz: float = parameter(
            4000.0, "The highest frequency used; spatial aliasing lowers it.", minimum=100
        )
        candidates: int = parameter(3, "The most histogram peaks reported.", minimum=1, maximum=16, live=True)
        tolerance_deg: float = parameter(
            4.0, "δ: how far from a peak a bin may point.", minimum=1, maximum=45, live=True
        )
        smoothing_s: float = parameter(0.05, "The memory of the covariances.", minimum=0.001, live=True)
        absence_prior: float = parameter(
            0.4, "q₀: the prior chance of no speech.", minimum=0.01, maximum=0.99
        )

    def __init__(self, params: Params, setup: ArraySetup) -> None:
        self.params = params
        self.absence_prior = params.absence_prior
        microphones = setup.microphones
        shifts, self._subarrays = _shift_invariances(microphones.positions @ resolved_axes(microphones).T)
        alias_hz = setup.speed_of_sound / (2 * np.linalg.norm(shifts, axis=1).max())
        super().__init__(setup, (params.min_hz, min(params.max_hz, alias_hz)))
        self._solver = np.linalg.pinv(shifts).T * setup.speed_of_sound / (2 * np.pi)
        distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
        self._outermost = divmod(int(distances.argmax()), len(microphones))
        self._basis = basis_about(microphones.axis)
        self._covariances = np.zeros((len(self.frequencies), len(microphones), len(microphones)), complex)

    @staticmethod
    def check(params: Params, microphones: Microphones) -> None:
        require_spaced_omnis(microphones)

    @staticmethod
    def provides(params: Params) -> tuple[str, ...]:
        return ("frequencies",)

    def locate(self, spectra: NDArray, presence: NDArray) -> Candidates:
        kept = np.exp(-STEP_S / self.params.smoothing_s)
        self._covariances = kept * self._covariances + spectra @ spectra.conj().transpose(0, 2, 1)
        directions = self._narrowband_directions()
        azimuths, elevations = to_angles(directions @ self._basis.T)
        angles = elevations if self.setup.microphones.ambiguity == Ambiguity.CONE else azimuths
        chosen = self.select(angles, presence)
        return Candidates(directions[chosen], frequencies=self.frequencies[chosen])

    def _narrowband_directions(self) -> NDArray:
        """With one source in a bin, each shift turns the signal subspace by one phase."""
        signal = np.linalg.eigh(self._covariances)[1][..., -1]
        rotations = [
            (signal[:, base].conj() * signal[:, shifted]).sum(1) for base, shifted in self._subarrays
        ]
        cosines = np.angle(rotations).T @ self._solver / self.frequencies[:, None]
        return complete_directions(cosines, self.setup.microphones)

    def select(self, angles: NDArray, presence: NDArray) -> NDArray:
        """The bins that stand for the histogram's highest peaks."""
        tolerance = np.radians(self.params.tolerance_deg)
        distances = np.abs(wrap(_HISTOGRAM[:, None] - angles))
        histogram = np.maximum(1 - (distances / (2 * tolerance)) ** 2, 0.0) @ (presence + 0.01)
        near = distances <= tolerance
        is_peak = (histogram > np.roll(histogram, 1)) & (histogram >= np.roll(histogram, -1)) & near.any(1)
        peaks = np.flatnonzero(is_peak & (histogram >= _MIN_PEAK * histogram.max()))
        peaks = peaks[np.argsort(-histogram[peaks])[: self.params.candidates]]
        return np.unique(np.where(near[peaks], self.coherence(), -1.0).argmax(1))

    def coherence(self) -> NDArray:
        """The magnitude squared coherence of the two outermost microphones."""
        first, last = self._outermost
        covariances = self._covariances
        autos = covariances[:, first, first].real * covariances[:, last, last].real
        return power(covariances[:, first, last]) / (autos + TINY**2)


def _shift_invariances(positions: NDArray) -> tuple[NDArray, list[tuple[NDArray, NDArray]]]:
    """The shortest shifts that span the array, and for each the microphones that it maps onto others."""
    first, second = np.nonzero(~np.eye(len(positions), dtype=bool))
    baselines = positions[second] - positions[first]
    lengths = np.linalg.norm(baselines, axis=1)
    free = (lengths > 0) & (lengths <= spanning_length(baselines) * (1 + _SAME_SHIFT))
    shifts, subarrays = [], []
    while free.any():
        seed = free.argmax()
        same, opposite = (
            np.linalg.norm(baselines - sign * baselines[seed], axis=1) < _SAME_SHIFT * lengths[seed]
            for sign in (1, -1)
        )
        shifts.append(baselines[same].mean(0))
        subarrays.append((first[same], second[same]))
        free &= ~(same | opposite)
    return np.array(shifts), subarrays
