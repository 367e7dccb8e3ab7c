"""Traa and Smaragdis, "A wrapped Kalman filter for azimuthal speaker tracking"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.filters.motion import MODELS, LinearMotion
from doa_tracking.filters.rts import rts_smooth
from doa_tracking.filters.wrapped_filters import wrapped_predict, wrapped_update
from doa_tracking.geometry import from_angles, to_angles
from doa_tracking.parameters import parameter
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.kalman import gaussian_filter
from doa_tracking.trackers.kalman.measurements import measure
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.manager import TrackManager
from doa_tracking.trackers.management.reporter import bearing_from
from doa_tracking.trackers.management.riders import Relocation
from doa_tracking.types import Ambiguity, Observation

_RADIUS_M = 2.0  # the management works with places, so a bearing is shown to it as a point this far away
_RATE_SIGMA = 0.5
_ELEVATION_GAIN = 0.1
_ELEVATION_SIGMA = np.radians(10.0)


@dataclass(frozen=True, eq=False)
class Bearing:
    mean: NDArray
    """The azimuth in the world's axes, and its derivatives."""
    covariance: NDArray
    elevation: float
    """A running mean. The paper has none, but the management needs it to tell whose a candidate is."""
    origin: NDArray

    @property
    def point(self) -> NDArray:
        return self.origin + _RADIUS_M * from_angles(self.mean[0], self.elevation)


class WrappedFilter:
    def __init__(self, tracker: TrackManager) -> None:
        self._tracker = tracker

    def start(self, position: NDArray, covariance: NDArray) -> Bearing:
        azimuth, elevation = to_angles(position - self._origin)
        variance = bearing_from(self._origin, position, covariance)[1] ** 2 / 2
        moments = self._motion.at_rest(np.array([azimuth]), np.array([[variance]]), _RATE_SIGMA)
        return Bearing(*moments, float(elevation), self._origin)

    def predict(self, state: Bearing, dt: float) -> Bearing:
        moved = wrapped_predict(state.mean, state.covariance, self._motion.transition(dt), self._noise(dt))
        return Bearing(*moved, state.elevation, self._origin)

    def update(
        self, state: Bearing, observations: Sequence[Observation], weights: Sequence[NDArray]
    ) -> Bearing:
        params = self._tracker.params
        for observation, shares in zip(observations, weights, strict=True):
            if params.max_sources == 1:
                shares = gaussian_filter.strongest(observation) * (observation.frame.activity > 0.5)
            if measurement := measure(observation, shares, state.point):
                azimuth, elevation = to_angles(measurement.direction @ measurement.basis)
                variance = np.radians(params.sigma_deg) ** 2 / measurement.chance
                rise = _ELEVATION_GAIN * measurement.chance * (float(elevation) - state.elevation)
                moments = wrapped_update(state.mean, state.covariance, azimuth, variance)
                state = Bearing(*moments, state.elevation + rise, state.origin)
        return state

    def relocate(self, state: Bearing, move: Relocation) -> Bearing:
        """It has no range to change, but it may change sides of a flat array."""
        before, after = to_angles(np.array([move.source, move.target]) - state.origin)[1]
        return replace(state, elevation=-state.elevation) if before * after < 0 else state

    def moments(self, state: Bearing) -> tuple[NDArray, NDArray]:
        around = _RADIUS_M * np.cos(state.elevation) * from_angles(state.mean[0] + np.pi / 2, 0.0)
        upward = _RADIUS_M * _ELEVATION_SIGMA * from_angles(state.mean[0], state.elevation + np.pi / 2)
        rate, spread = np.append(state.mean, 0.0)[1], np.pad(state.covariance, (0, 1))[:2, :2]
        covariance = np.kron(spread, np.outer(around, around))
        covariance[:3, :3] += np.outer(upward, upward)
        return np.concatenate([state.point, rate * around]), covariance

    def smooth(self, states: list[Bearing], intervals: NDArray) -> list[Bearing]:
        means, covariances = rts_smooth(
            [state.mean for state in states],
            [state.covariance for state in states],
            [self._motion.transition(dt) for dt in intervals],
            [self._noise(dt) for dt in intervals],
            angles=[0],
        )
        return [replace(s, mean=m, covariance=c) for s, m, c in zip(states, means, covariances, strict=True)]

    @property
    def _origin(self) -> NDArray:
        return self._tracker.sensors.origins[0].copy()

    @property
    def _motion(self) -> LinearMotion:
        params = self._tracker.params
        return LinearMotion((params.process_noise,), MODELS[params.motion])

    def _noise(self, dt: float) -> NDArray:
        noise = self._motion.process_noise(dt).copy()
        noise[0, 0] += self._tracker.params.azimuth_noise * dt
        return noise


class WrappedKalman(TrackManager):
    """The azimuth from one compact array, as a wrapped Gaussian. It never gives a position."""

    @dataclass(frozen=True)
    class Params(ManagementParams):
        motion: str = gaussian_filter.motion_parameter("constant_velocity")
        process_noise: float = gaussian_filter.process_noise_parameter(0.02)
        azimuth_noise: float = parameter(
            0.005,
            "The density of the noise on the azimuth itself, in rad²/s.",
            minimum=0,
            maximum=100,
            live=True,
        )
        sigma_deg: float = gaussian_filter.sigma_parameter(10.0)

    directions_only = True

    def __init__(self, params: Params, rig: Rig) -> None:
        if len(rig.arrays) > 1:
            raise UserError(
                f"the tracker 'wrapped_kalman' follows the azimuth from one array, and this rig has"
                f" {len(rig.arrays)}. Keep one array, or choose ekf_sph or the default tracker."
            )
        microphones = rig.arrays[0].microphones
        if microphones and microphones.ambiguity == Ambiguity.CONE:
            raise UserError(
                "the tracker 'wrapped_kalman' follows an azimuth around the circle, and a line of microphones"
                " cannot tell front from back. Choose the default tracker."
            )
        super().__init__(params, rig)

    def make_filter(self) -> WrappedFilter:
        return WrappedFilter(self)
