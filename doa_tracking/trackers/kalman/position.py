"""Shahid, "Sound source localization and tracking using Kalman filtering", chapter 3."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking import plugins
from doa_tracking.errors import UserError
from doa_tracking.filters.kalman import linear_update
from doa_tracking.geometry import Pose, unit
from doa_tracking.parameters import parameter
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.kalman import gaussian_filter
from doa_tracking.trackers.kalman.gaussian_filter import Gaussian, GaussianFilter, KalmanTracker, MotionParams
from doa_tracking.trackers.kalman.intersection import fix
from doa_tracking.trackers.kalman.measurements import Measurement
from doa_tracking.types import Ambiguity, Observation, Track


class PositionFilter(GaussianFilter):
    stepwise = True

    def sole_source_weights(self, observation: Observation) -> NDArray:
        return super().sole_source_weights(observation) * (observation.frame.activity > 0.5)

    def correct(self, state: Gaussian, measurements: Sequence[Measurement]) -> Gaussian:
        for position, chance in self._positions(measurements, state.mean[:3]):
            noise = self.params.sigma_m**2 / chance * np.eye(3)
            state = Gaussian(*linear_update(*state, position - state.mean[:3], np.eye(3), noise))
        return state

    def _positions(
        self, measurements: Sequence[Measurement], last: NDArray
    ) -> Iterator[tuple[NDArray, float]]:
        """One from each array that measures range; without any, one from where the rays cross."""
        ranging = [each for each in measurements if len(each.frame.ranges)]
        for each in ranging:
            local = (each.weights * each.frame.ranges[each.chosen]) @ each.directions / each.weights.sum()
            yield each.origin + local @ each.basis, each.chance
        if not ranging and (crossing := fix(measurements, self.region, last)) is not None:
            yield crossing, float(np.mean([each.chance for each in measurements]))


class PositionKalman(KalmanTracker):
    """A linear Kalman filter on positions, from a near-field search or from crossing rays."""

    @dataclass(frozen=True)
    class Params(MotionParams):
        process_noise: float = gaussian_filter.process_noise_parameter(0.25)
        sigma_m: float = parameter(
            0.5, "The standard deviation of a measured position.", minimum=0.001, live=True
        )

    Filter = PositionFilter

    def __init__(self, params: Params, rig: Rig) -> None:
        if len(rig.arrays) == 1 and "ranges" not in plugins.check_estimator(rig.arrays[0]):
            raise UserError(
                "the tracker 'position_kalman' measures positions, and one array's directions give none."
                " Add an array, or choose delay_and_sum or srp_phat with estimator.grid=positions."
            )
        super().__init__(params, rig)

    def step(self, t: float, observations: Sequence[Observation]) -> list[Track]:
        return super().step(t, list(map(self._in_the_plane, observations)))

    def _in_the_plane(self, observation: Observation) -> Observation:
        """The method takes a line's near-field positions as they are, in the plane that was searched."""
        frame, pose = observation.frame, observation.pose
        if not len(frame.ranges) or frame.ambiguity != Ambiguity.CONE:
            return observation
        points = self._nearer_the_room(frame.directions * frame.ranges[:, None], frame.axis, pose)
        sigmas = np.repeat(frame.sigmas.min(1, keepdims=True), 2, axis=1)
        return Observation(
            replace(frame, directions=unit(points), sigmas=sigmas, ambiguity=Ambiguity.NONE), pose
        )

    def _nearer_the_room(self, points: NDArray, axis: NDArray, pose: Pose) -> NDArray:
        """A line hears its two sides alike. Points stay on its left unless the bounds speak for the right."""
        sides = np.array([points, 2 * np.outer(points @ axis, axis) - points])
        world = sides @ pose.rotation.T + pose.position
        outside = np.linalg.norm((self.region.confine(world) - world)[..., :2], axis=-1)
        return sides[outside.argmin(0), np.arange(len(points))]
