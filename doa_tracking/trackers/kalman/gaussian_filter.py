"""All of a Kalman tracker but its correction: the parameters, the motion, the bounds and the smoother."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.motion import MODELS, LinearMotion, named_motion
from doa_tracking.filters.rts import rts_smooth
from doa_tracking.parameters import parameter
from doa_tracking.trackers.kalman.measurements import Measurement, measure
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.manager import TrackManager
from doa_tracking.trackers.management.riders import Relocation
from doa_tracking.types import STEP_S, Observation


def motion_parameter(default: str) -> str:
    return parameter(default, "The motion model.", choices=tuple(MODELS))


def process_noise_parameter(default: float) -> float:
    help = "q: the density of the noise on the model's highest derivative."
    return parameter(default, help, minimum=1e-6, maximum=1e4, live=True)


def sigma_parameter(default: float) -> float:
    return parameter(
        default, "The standard deviation of a measured angle.", minimum=0.1, maximum=180, live=True
    )


@dataclass(frozen=True)
class MotionParams(ManagementParams):
    motion: str = motion_parameter("constant_velocity")
    axis: str = parameter("y", "The world's axis along which one_axis moves.", choices=("x", "y", "z"))
    process_noise: float = process_noise_parameter(1.0)


def strongest(observation: Observation) -> NDArray:
    """Weights that take the frame's first candidate and no other."""
    return np.eye(1, len(observation.frame.strengths))[0]


class Gaussian(NamedTuple):
    mean: NDArray
    covariance: NDArray


class GaussianFilter(ABC):
    """A `SourceFilter` with linear motion, kept within the rig's bounds."""

    stepwise = False

    def __init__(self, tracker: TrackManager) -> None:
        self._tracker, self.region = tracker, tracker.region

    @property
    def params(self) -> Any:
        return self._tracker.params

    @property
    def motion(self) -> LinearMotion:
        params, planar = self.params, self.region.height is not None
        noise = params.process_noise * (STEP_S if self.stepwise else 1.0)
        return named_motion(params.motion, noise, axis=params.axis, planar=planar, stepwise=self.stepwise)

    @abstractmethod
    def correct(self, state: Any, measurements: Sequence[Measurement]) -> Any: ...

    def sole_source_weights(self, observation: Observation) -> NDArray:
        """The candidates that the paper's filter takes when all sound is one source's: the strongest."""
        return strongest(observation)

    def start(self, position: NDArray, covariance: NDArray) -> Any:
        return Gaussian(*self.motion.at_rest(position, covariance))

    def predict(self, state: Any, dt: float) -> Any:
        return self.confined(Gaussian(*self.motion.predict(state.mean, state.covariance, dt)))

    def update(self, state: Any, observations: Sequence[Observation], weights: Sequence[NDArray]) -> Any:
        if self.params.max_sources == 1:
            weights = [self.sole_source_weights(observation) for observation in observations]
        seen = [measure(*each, state.mean[:3]) for each in zip(observations, weights, strict=True)]
        measurements = [measurement for measurement in seen if measurement]
        return self.confined(self.correct(state, measurements)) if measurements else state

    def relocate(self, state: Any, move: Relocation) -> Any:
        return self.confined(Gaussian(*move.apply(state.mean, state.covariance)))

    def moments(self, state: Any) -> tuple[NDArray, NDArray]:
        if len(state.mean) < 6:
            return np.pad(state.mean, (0, 3)), np.pad(state.covariance, (0, 3))
        return state.mean[:6], state.covariance[:6, :6]

    def smooth(self, states: list[Any], intervals: NDArray) -> list[Any]:
        motion = self.motion
        means, covariances = rts_smooth(
            [state.mean for state in states],
            [state.covariance for state in states],
            [motion.transition(dt) for dt in intervals],
            [motion.process_noise(dt) for dt in intervals],
        )
        means[:, :3] = self.region.confine(means[:, :3])
        return list(map(Gaussian, means, covariances))

    def confined(self, state: Any) -> Any:
        return state._replace(mean=np.concatenate([self.region.confine(state.mean[:3]), state.mean[3:]]))


class KalmanTracker(TrackManager):
    """A subclass names its `Filter`."""

    Filter: type[GaussianFilter]

    def make_filter(self) -> GaussianFilter:
        return self.Filter(self)
