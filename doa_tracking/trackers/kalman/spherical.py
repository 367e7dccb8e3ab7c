"""Hold, Politis and Särkkä, "Sound-source position tracking from direction-of-arrival measurements"."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.bearing_ekf import Viewpoints, extended_update
from doa_tracking.filters.motion import MODELS
from doa_tracking.filters.unscented import (
    SigmaPoints,
    root_predict,
    root_update,
    square_root,
    unscented_update,
)
from doa_tracking.filters.vmf import vmf_update
from doa_tracking.geometry import from_angles, to_angles
from doa_tracking.parameters import parameter
from doa_tracking.trackers.kalman.gaussian_filter import (
    Gaussian,
    GaussianFilter,
    KalmanTracker,
    MotionParams,
    sigma_parameter,
)
from doa_tracking.trackers.kalman.measurements import UNKNOWN, Measurement, stacked_angles, viewpoints
from doa_tracking.trackers.management.riders import Relocation
from doa_tracking.types import Ambiguity


@dataclass(frozen=True)
class RegularisedParams(MotionParams):
    regularise: bool = parameter(
        False, "Trust an array less, the more diffuse its sound (eq. 27).", live=True
    )
    diffuseness_threshold: float = parameter(
        0.1, "The diffuseness above which that applies.", minimum=0, maximum=1, live=True
    )
    diffuseness_slope: float = parameter(
        10.0, "The noise is then multiplied by this times the diffuseness.", minimum=1, maximum=1e6, live=True
    )


@dataclass(frozen=True)
class EkfParams(RegularisedParams):
    sigma_deg: float = sigma_parameter(5.0)


@dataclass(frozen=True)
class SigmaPointParams(RegularisedParams):
    alpha: float = parameter(1.0, "α of the sigma points.", minimum=0.01, maximum=10)
    beta: float = parameter(0.0, "β of the sigma points.", minimum=0, maximum=100)
    kappa: float = parameter(1.0, "κ of the sigma points.", minimum=-8, maximum=100)

    def __post_init__(self) -> None:
        self.sigma_points()

    def sigma_points(self) -> SigmaPoints:
        return SigmaPoints(3 * (MODELS[self.motion] + 1), self.alpha, self.beta, self.kappa)


@dataclass(frozen=True)
class UkfParams(SigmaPointParams):
    sigma_deg: float = sigma_parameter(5.0)


class AngleFilter(GaussianFilter):
    """The EKF. Its subclasses measure the same angles."""

    def correct(self, state: Any, measurements: Sequence[Measurement]) -> Any:
        return Gaussian(*extended_update(state.mean, state.covariance, *self.measurement(measurements)))

    def measurement(self, measurements: Sequence[Measurement]) -> tuple[Viewpoints, NDArray, NDArray]:
        variances = np.array([each.variances(np.radians(self.params.sigma_deg)) for each in measurements])
        noise = np.diag((variances * self.inflation(measurements)[:, None]).ravel())
        return viewpoints(measurements), stacked_angles(measurements), noise

    def inflation(self, measurements: Sequence[Measurement]) -> NDArray:
        """Per array, τ of eq. 27, over the chance that it heard this source and not another."""
        diffuseness = np.array([each.frame.diffuseness for each in measurements])
        probabilities = np.array([each.chance for each in measurements])
        diffuse = self.params.regularise & (diffuseness > self.params.diffuseness_threshold)
        return np.maximum(diffuse * self.params.diffuseness_slope * diffuseness, 1.0) / probabilities


class UnscentedFilter(AngleFilter):
    circular = True

    @cached_property
    def points(self) -> SigmaPoints:
        return self.params.sigma_points()

    def correct(self, state: Any, measurements: Sequence[Measurement]) -> Any:
        views, angles, noise = self.measurement(measurements)
        return Gaussian(
            *unscented_update(state.mean, state.covariance, views, angles, noise, self.points, self.circular)
        )


class NaiveFilter(UnscentedFilter):
    circular = False


class Rooted(NamedTuple):
    mean: NDArray
    root: NDArray

    @property
    def covariance(self) -> NDArray:
        return self.root @ self.root.T


class RootFilter(UnscentedFilter):
    def start(self, position: NDArray, covariance: NDArray) -> Rooted:
        mean, full = super().start(position, covariance)
        return Rooted(mean, square_root(full))

    def predict(self, state: Rooted, dt: float) -> Rooted:
        return self.confined(Rooted(*root_predict(state.mean, state.root, self.motion, dt)))

    def relocate(self, state: Rooted, move: Relocation) -> Rooted:
        mean, covariance = super().relocate(state, move)
        return Rooted(mean, square_root(covariance))

    def correct(self, state: Rooted, measurements: Sequence[Measurement]) -> Rooted:
        return Rooted(*root_update(state.mean, state.root, *self.measurement(measurements), self.points))


class VmfFilter(UnscentedFilter):
    def correct(self, state: Gaussian, measurements: Sequence[Measurement]) -> Gaussian:
        views, directions = viewpoints(measurements), np.array([each.direction for each in measurements])
        scales, blur = self.inflation(measurements), np.array([self._blur(each) for each in measurements])
        return Gaussian(
            *vmf_update(*state, views, directions, self.params.concentration, self.points, scales, blur)
        )

    def _blur(self, measurement: Measurement) -> NDArray:
        """The distribution is round, and the error of a flat array or a line is not."""
        sigma = self.params.concentration**-0.5
        azimuth, elevation = to_angles(measurement.direction)
        towards = from_angles(azimuth, elevation + np.pi / 2)
        blur = (measurement.variances(sigma)[1] - sigma**2) * np.outer(towards, towards)
        return blur + (measurement.frame.ambiguity == Ambiguity.CONE) * np.diag([UNKNOWN, UNKNOWN, 0.0])


class EkfSph(KalmanTracker):
    """An extended Kalman filter on all arrays' azimuths and elevations, with differences on the circle."""

    Params, Filter = EkfParams, AngleFilter


class UkfSph(KalmanTracker):
    """An unscented Kalman filter on the same angles, with means and differences taken on the circle."""

    @dataclass(frozen=True)
    class Params(UkfParams):
        square_root: bool = parameter(False, "Keep a square root of each position's covariance.")

    def make_filter(self) -> GaussianFilter:
        return (RootFilter if self.params.square_root else UnscentedFilter)(self)


class UkfNaive(KalmanTracker):
    """A baseline, not for use: a UKF that takes angles for plain numbers, and breaks at ±180°."""

    Params, Filter = UkfParams, NaiveFilter


class UkfVmf(KalmanTracker):
    """A sigma-point filter on unit vectors with von Mises-Fisher noise, the same at every elevation."""

    @dataclass(frozen=True)
    class Params(SigmaPointParams):
        concentration: float = parameter(
            200.0,
            "κ of the distribution: about one over an angle's variance.",
            minimum=1,
            maximum=1e5,
            live=True,
        )

    Filter = VmfFilter
