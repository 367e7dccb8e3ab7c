"""Shahid, "Sound source localization and tracking using Kalman filtering", chapter 2, over a band."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.estimators.phase_geometry import require_free_field
from doa_tracking.estimators.search_grid import PeakFinder, distinct_directions
from doa_tracking.estimators.stepwise import Band, Candidates, StepwiseEstimator
from doa_tracking.estimators.stft import TINY, power
from doa_tracking.geometry import unit
from doa_tracking.parameters import parameter
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_MAX_STEERING_VALUES = 25_000_000
_WINDOW_S = 0.032
_BINS_AT_ONCE = 16  # keeps the beams in the processor's cache


class DelayAndSum(StepwiseEstimator):
    """The peaks of a delay-and-sum beam's power, over directions or over positions near the array."""

    @dataclass(frozen=True)
    class Params(Band):
        min_hz: float = parameter(300.0, "The lowest frequency used.", minimum=0)
        max_hz: float = parameter(4000.0, "The highest frequency used.", minimum=100)
        candidates: int = parameter(2, "The most peaks reported.", minimum=1, maximum=16, live=True)
        grid: str = parameter(
            "directions",
            "What to search; positions lie in the array's xy-plane, and give ranges.",
            choices=("directions", "positions"),
        )
        spacing_deg: float = parameter(4.0, "The distance between directions.", minimum=0.5, maximum=45)
        cell_m: float = parameter(0.1, "The distance between positions.", minimum=0.005)
        reach_m: float = parameter(3.0, "How far positions reach along x and y.", minimum=0.1, maximum=100)

    def __init__(self, params: Params, setup: ArraySetup) -> None:
        self.params = params
        super().__init__(setup, (params.min_hz, params.max_hz), _WINDOW_S)
        if params.grid == "positions":
            self._points, spacing = (
                _near_field(setup.microphones, params.cell_m, params.reach_m),
                params.cell_m,
            )
            waves: Callable[[NDArray], NDArray] = self._spherical_waves
        else:
            spacing = np.radians(params.spacing_deg)
            self._points, waves = distinct_directions(setup.microphones, spacing), self.steering
        pieces = np.array_split(self._points, len(self._points) // 500 + 1)
        self._beams = np.concatenate([waves(piece).conj().astype(np.complex64) for piece in pieces], axis=1)
        self._peaks = PeakFinder(self._points, spacing)

    @staticmethod
    def check(params: Params, microphones: Microphones) -> None:
        points = 4 * np.pi / np.radians(params.spacing_deg) ** 2
        if microphones.ambiguity == Ambiguity.CONE:
            points = 180 / params.spacing_deg
        if params.grid == "positions":
            require_free_field(microphones, "a grid of positions needs microphones in free air")
            points = (2 * params.reach_m / params.cell_m + 1) ** 2
            if params.cell_m > params.reach_m:
                raise UserError("cell_m exceeds reach_m, which leaves no position to search. Lower cell_m.")
            if microphones.aperture < params.reach_m / 20:
                raise UserError(
                    f"an array {microphones.aperture:.2f} m wide hears no range at {params.reach_m} m."
                    " Lower reach_m to 20 times its width, or set grid to directions."
                )
        bins = (params.max_hz - params.min_hz) * _WINDOW_S + 1
        if points * bins * len(microphones) > _MAX_STEERING_VALUES:
            raise UserError(
                f"a grid of {points:.0f} points is too fine for this band and {len(microphones)} microphones."
                " Raise spacing_deg or cell_m, or lower reach_m or max_hz."
            )

    @staticmethod
    def provides(params: Params) -> tuple[str, ...]:
        return ("ranges",) if params.grid == "positions" else ()

    def weighted(self, spectra: NDArray) -> NDArray:
        return spectra / np.abs(spectra).max()

    def locate(self, spectra: NDArray, presence: NDArray) -> Candidates:
        weighted = self.weighted(spectra).astype(np.complex64)
        powers = np.zeros(len(self._points))
        for start in range(0, len(weighted), _BINS_AT_ONCE):  # wᴴ R w of eq. 2.15, without forming R
            bins = slice(start, start + _BINS_AT_ONCE)
            beams = weighted[bins].transpose(0, 2, 1) @ self._beams[bins].transpose(0, 2, 1)
            powers += power(beams).sum(axis=(0, 1))
        points = self._points[self._peaks(powers, self.params.candidates)]
        if self.params.grid == "directions":
            return Candidates(points)
        return Candidates(unit(points), ranges=np.linalg.norm(points, axis=1))

    def expected_waves(self, found: Candidates) -> NDArray:
        if not len(found.ranges):
            return self.steering(found.directions)
        return self._spherical_waves(found.directions * found.ranges[:, None])

    def _spherical_waves(self, points: NDArray) -> NDArray:
        """Delays only, as in the thesis: the fall of level with distance is not matched."""
        microphones = self.setup.microphones
        offsets = points[:, None] - microphones.positions
        gains = microphones.patterns[:, 0] + (unit(offsets) * microphones.patterns[:, 1:]).sum(-1)
        delays = np.linalg.norm(offsets, axis=-1) / self.setup.speed_of_sound
        return unit(gains) * np.exp(-2j * np.pi * self.frequencies[:, None, None] * delays)


class SrpPhat(DelayAndSum):
    """Delay-and-sum with the phase transform: every bin counts alike, however loud."""

    sigma_deg = 7.0

    def weighted(self, spectra: NDArray) -> NDArray:
        microphones = self.setup.microphones
        if microphones.body or microphones.patterns[:, 1:].any():  # their levels carry the direction
            return spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + TINY)
        return spectra / (np.abs(spectra) + TINY)


def _near_field(microphones: Microphones, cell: float, reach: float) -> NDArray:
    """A square of positions around the array; for a line, the half to the left of its axis."""
    steps = cell * np.arange(-int(reach / cell + 1e-9), int(reach / cell + 1e-9) + 1)
    points = np.stack(np.meshgrid(steps, steps, [0.0]), axis=-1).reshape(-1, 3)
    points = points[points.any(axis=1)]
    if microphones.ambiguity == Ambiguity.CONE:
        return points[points @ np.cross([0.0, 0.0, 1.0], microphones.axis) >= 0]
    return points
