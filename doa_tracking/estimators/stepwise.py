"""What the published estimators share: the stream of spectra, and the rating of what they find.

None of their papers says how far to trust a direction, and the track management must know. So every
candidate is rated in one way, by how much of the sound a plane wave from there explains.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.estimators.speech_presence import speech_presence
from doa_tracking.estimators.stft import TINY, NoiseFloor, Stft, decibels, power
from doa_tracking.plugins import ArraySetup
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame

# The chance that a direction is right rises with its directness on this scale, as measured in simulated
# rooms. An array that resolves both angles has more ways to be wrong.
_DIRECTNESS_SCALE = {Ambiguity.NONE: 0.3, Ambiguity.MIRROR: 0.1, Ambiguity.CONE: 0.15}
# A search finds about this much directness in a diffuse field.
_CHANCE = 0.03
# From this directness on, there is a source even if it is too steady to rise above the floor.
_EVIDENT = 0.25
# A fit in fewer bins than this is mostly luck.
_FEW_BINS = 3.0


@dataclass(frozen=True)
class Band:
    """The base of the parameters of an estimator that listens from `min_hz` to `max_hz`."""

    min_hz: float
    max_hz: float

    def __post_init__(self) -> None:
        if self.min_hz >= self.max_hz:
            raise ValueError(f"min_hz {self.min_hz} is not below max_hz {self.max_hz}.")


@dataclass(frozen=True, eq=False)
class Candidates:
    """One step's findings. The fields are those of `DoaFrame`."""

    directions: NDArray
    frequencies: NDArray = field(default_factory=lambda: np.zeros(0))
    ranges: NDArray = field(default_factory=lambda: np.zeros(0))
    harmonics: NDArray = field(default_factory=lambda: np.zeros(0))
    diffuseness: float | None = None
    """From a method that has its own measure of it."""


class StepwiseEstimator(ABC):
    """Streams audio through `locate`, one step at a time."""

    sigma_deg = 8.0
    """The spread of the method's right answers in reverberation, where the array resolves best."""
    absence_prior = 0.5

    def __init__(
        self, setup: ArraySetup, band_hz: tuple[float, float], window_s: float = 0.032, hops: int = 3
    ) -> None:
        self.setup = setup
        self._stft = Stft(setup.sample_rate, len(setup.microphones), window_s, hops)
        self._band = slice(*np.searchsorted(self._stft.frequencies, band_hz))
        self.frequencies = self._stft.frequencies[self._band]
        if not len(self.frequencies):
            raise UserError(
                f"this array at {setup.sample_rate} Hz leaves the estimator no frequency from"
                f" {band_hz[0]:.0f} to {band_hz[1]:.0f} Hz. Widen min_hz and max_hz."
            )
        self._floor = NoiseFloor()
        diffuse = setup.microphones.diffuse_covariance(self.frequencies, setup.speed_of_sound)
        self._diffuse = diffuse / np.einsum("fmm->f", diffuse).real[:, None, None]

    @abstractmethod
    def locate(self, spectra: NDArray, presence: NDArray) -> Candidates:
        """Search one step's spectra, (bins, microphones, hops), given each bin's speech presence."""

    def steering(self, directions: NDArray) -> NDArray:
        """Plane waves of unit norm, (bins, directions, microphones)."""
        waves = self.setup.microphones.steering(self.frequencies, directions, self.setup.speed_of_sound)
        return waves / (np.linalg.norm(waves, axis=-1, keepdims=True) + TINY)

    def process(self, samples: NDArray) -> list[DoaFrame]:
        times, spectra = self._stft.push(samples)
        powers = power(spectra).mean(axis=(1, 2))
        return [
            self._frame(*step)
            for step in zip(times, spectra, powers, self._floor.update(powers), strict=True)
        ]

    def _frame(self, t: float, spectra: NDArray, powers: NDArray, floor: NDArray) -> DoaFrame:
        microphones = self.setup.microphones
        presence, speech = speech_presence(powers[self._band] / floor[self._band], self.absence_prior)
        spectra = spectra[..., self._band].transpose(2, 1, 0).astype(complex)
        found = self.locate(spectra, presence) if spectra.any() else Candidates(np.zeros((0, 3)))
        directness = self._directness(spectra, presence, found)
        best = float(directness.max(initial=0.0))
        order = np.argsort(-directness, kind="stable")
        return DoaFrame(
            t=float(t),
            duration=STEP_S,
            directions=_pick(found.directions, order),
            strengths=_pick(_strengths(directness, microphones.ambiguity), order),
            sigmas=_pick(self._sigmas(found.directions, directness), order),
            ambiguity=microphones.ambiguity,
            axis=microphones.axis,
            diffuseness=1 - best if found.diffuseness is None else found.diffuseness,
            activity=max(speech, float(np.clip(2 * best / _EVIDENT - 1, 0.0, 1.0))),
            level_db=float(decibels(powers.sum())),
            noise_db=float(decibels(floor.sum())),
            frequencies=_pick(found.frequencies, order),
            ranges=_pick(found.ranges, order),
            harmonics=found.harmonics.astype(np.float32),
        )

    def expected_waves(self, found: Candidates) -> NDArray:
        """What each candidate would sound like, as `steering` gives it."""
        return self.steering(found.directions)

    def _directness(self, spectra: NDArray, presence: NDArray, found: Candidates) -> NDArray:
        """Per candidate: 1 if its wave explains all of the sound, 0 if no more than of a diffuse field."""
        waves = self.expected_waves(found)
        explained = power(waves.conj() @ spectra).sum(-1) / (power(spectra).sum(axis=(1, 2)) + TINY)[:, None]
        by_chance = (waves.conj() @ self._diffuse * waves).real.sum(-1)
        # Speech shows in the bins above the floor; a steady source is part of the floor, and shows in all.
        weights = np.array([presence**3, np.ones(len(presence))])
        shares = weights @ (explained - by_chance) / (weights @ (1 - by_chance) + _FEW_BINS)
        return np.clip(shares.max(0), 0.0, 1.0)

    def _sigmas(self, directions: NDArray, directness: NDArray) -> NDArray:
        """A flat array resolves poorly near its plane, and a line near its ends."""
        microphones = self.setup.microphones
        sigmas = np.radians(self.sigma_deg) * np.outer(1 - 0.7 * directness, (1.0, 1.0))
        along = np.abs(directions @ microphones.axis)
        if microphones.ambiguity == Ambiguity.MIRROR:
            sigmas[:, 1] *= 4.5  # reverberation makes it read 10° to 40° too high, and keeps doing so
        elif microphones.ambiguity == Ambiguity.CONE:
            sigmas[:, 0] = np.pi
            sigmas[:, 1] /= np.sqrt(np.maximum(1 - along**2, 0.1))
        return sigmas


def _strengths(directness: NDArray, ambiguity: Ambiguity) -> NDArray:
    """Wide beams lend a weaker peak some of the best one's sound, so it counts for less than it seems."""
    probabilities = -np.expm1(-np.maximum(directness - _CHANCE, 0.0) / _DIRECTNESS_SCALE[ambiguity])
    return probabilities * (directness / (directness.max(initial=0.0) + TINY)) ** 2


def _pick(values: NDArray, order: NDArray) -> NDArray:
    """`values` in that order; a field that the method does not fill stays empty."""
    return (values[order] if len(values) else values).astype(np.float32)
