"""Hold, Politis and Särkkä, "Sound-source position tracking from direction-of-arrival measurements",
section 2.5."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.estimators.stepwise import Band, Candidates, StepwiseEstimator
from doa_tracking.estimators.stft import power
from doa_tracking.geometry import unit
from doa_tracking.parameters import parameter
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones


def first_order_encoder(microphones: Microphones) -> NDArray:
    if microphones.first_order_encoder is None:
        raise UserError(
            "it needs all four channels of an ambisonic or A-format array."
            " Choose srp_phat, phase_ls or the default estimator."
        )
    return microphones.first_order_encoder


class Intensity(StepwiseEstimator):
    """The pseudo-intensity vector of an ambisonic or A-format array: one direction, and the diffuseness."""

    @dataclass(frozen=True)
    class Params(Band):
        min_hz: float = parameter(100.0, "The lowest frequency used.", minimum=0)
        max_hz: float = parameter(
            10000.0, "The highest frequency used; spaced capsules lower it.", minimum=100
        )

    def __init__(self, params: Params, setup: ArraySetup) -> None:
        self.params = params
        self._encoder = first_order_encoder(setup.microphones)
        # Capsules pass for coincident only while they are within a quarter of a wavelength.
        coincident_hz = setup.speed_of_sound / (4 * max(setup.microphones.aperture, 1e-6))
        super().__init__(setup, (params.min_hz, min(params.max_hz, coincident_hz)), hops=4)

    @staticmethod
    def check(params: Params, microphones: Microphones) -> None:
        first_order_encoder(microphones)

    def locate(self, spectra: NDArray, presence: NDArray) -> Candidates:
        field = self._encoder @ spectra
        intensity = (field[:, :1].conj() * field[:, 1:]).real.sum(axis=(0, 2))  # eq. 24
        length = float(np.linalg.norm(intensity))
        if length == 0:
            return Candidates(np.zeros((0, 3)))
        # Eq. 26 lacks this factor of 2, without which a plane wave would be half diffuse.
        return Candidates(unit(intensity)[None], diffuseness=max(0.0, 1 - 2 * length / power(field).sum()))
