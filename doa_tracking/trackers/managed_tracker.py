"""The public base for a tracker of one's own that reuses the track management."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.motion import LinearMotion, named_motion
from doa_tracking.trackers.kalman.gaussian_filter import Gaussian, GaussianFilter
from doa_tracking.trackers.kalman.measurements import UNKNOWN, Measurement
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.manager import TrackManager
from doa_tracking.types import Ambiguity, Observation

_ACCELERATION = 0.2  # m²/s³: a walker's
_MIN_SIGMA = 0.08  # radians: a step's candidates share their reflections, so averaging gains little


@dataclass(frozen=True, eq=False)
class Bearing:
    """What one array heard of one track in one step, in the world's axes.

    Attributes
    ----------
    array : str
        The array's name.
    origin : (3,) ndarray
        Where it was, in metres.
    direction : (3,) ndarray
        A unit vector. Of the directions that the array confuses, it is the one nearest to the track.
    precision : (3, 3) ndarray
        The inverse covariance of `direction`, in 1/rad². It is zero along what is not measured.
    weight : float
        From 0 to 1: how sure it is that the array heard this track at all.
    """

    array: str
    origin: NDArray
    direction: NDArray
    precision: NDArray
    weight: float


class ManagedTracker(TrackManager, ABC):
    """Write `update`, and get association, initiation, range, confirmation, deletion and smoothing.

    Each track is a Gaussian over x, y, z, vx, vy, vz. For parameters of your own, derive a frozen
    dataclass `Params` from `ManagedTracker.Params`, and read them from `self.params`.
    """

    Params = ManagementParams

    @abstractmethod
    def update(
        self, mean: NDArray, covariance: NDArray, bearings: Sequence[Bearing]
    ) -> tuple[NDArray, NDArray]:
        """Correct one track by what was heard of it in this step.

        Parameters
        ----------
        mean : (6,) ndarray
            The track's x, y, z, vx, vy, vz in the world, in metres and seconds.
        covariance : (6, 6) ndarray
            Of `mean`.
        bearings : sequence of Bearing
            At least one.

        Returns
        -------
        mean : (6,) ndarray
        covariance : (6, 6) ndarray
        """

    def predict(self, mean: NDArray, covariance: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        """Move one track ahead in time. By default it is a walker at nearly constant velocity.

        Parameters
        ----------
        mean : (6,) ndarray
            The track's x, y, z, vx, vy, vz in the world, in metres and seconds.
        covariance : (6, 6) ndarray
            Of `mean`.
        dt : float
            How far ahead, in seconds.

        Returns
        -------
        mean : (6,) ndarray
        covariance : (6, 6) ndarray
        """
        return _walker(self).predict(mean, covariance, dt)

    def make_filter(self) -> GaussianFilter:
        return _Adapter(self)


def _walker(tracker: TrackManager) -> LinearMotion:
    return named_motion("constant_velocity", _ACCELERATION, planar=tracker.region.height is not None)


class _Adapter(GaussianFilter):
    """It hands out copies, since the management keeps earlier states for smoothing."""

    _tracker: ManagedTracker

    @property
    def motion(self) -> LinearMotion:
        return _walker(self._tracker)

    def predict(self, state: Gaussian, dt: float) -> Gaussian:
        return self.confined(Gaussian(*self._tracker.predict(state.mean.copy(), state.covariance.copy(), dt)))

    def sole_source_weights(self, observation: Observation) -> NDArray:
        return observation.frame.strengths

    def correct(self, state: Gaussian, measurements: Sequence[Measurement]) -> Gaussian:
        bearings = list(map(_bearing, measurements))
        return Gaussian(*self._tracker.update(state.mean.copy(), state.covariance.copy(), bearings))


def _bearing(measured: Measurement) -> Bearing:
    frame, direction = measured.frame, measured.direction
    sigmas = measured.weights @ frame.sigmas[measured.chosen] / measured.weights.sum()
    variances = sigmas**2 / max(measured.weights.sum(), 1) + _MIN_SIGMA**2
    if frame.ambiguity == Ambiguity.CONE:
        variances[0] = UNKNOWN
    around = np.array([-direction[1], direction[0], 0.0]) + np.array([1e-9, 0, 0])
    around /= np.linalg.norm(around)
    across = np.array([around, np.cross(direction, around)]) @ measured.basis
    precision = across.T / variances @ across
    return Bearing(frame.array, measured.origin, direction @ measured.basis, precision, measured.chance)
