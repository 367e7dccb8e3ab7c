"""The default tracker: every candidate of every array weighs in on every track.

Each track is a pair of Gaussians, for standing still and for walking. They are updated by weighing
fixed points with the candidates' exact likelihood, so nothing is linearised, and a flat array's
mirror and a line's cone need no special case.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from doa_tracking.filters import quadrature, switching
from doa_tracking.filters.rts import rts_smooth
from doa_tracking.filters.switching import STILL, WALKING, Gait
from doa_tracking.geometry import Array
from doa_tracking.parameters import parameter
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.bias import Bias
from doa_tracking.trackers.management.association import Association
from doa_tracking.trackers.management.params import ManagementParams
from doa_tracking.trackers.management.spaces import Room, Space, Sphere
from doa_tracking.trackers.management.tracker import ManagedTracker
from doa_tracking.types import Observation

_IN_ROOM = Gait(
    sway=0.02, speed=0.33, slowing_per_s=0.2, starts_per_s=0.12, stops_per_s=0.1, axes=(1, 1, 0.05)
)
# Nothing checks one array's turns of direction, so a move must be plainer before it is believed.
_ON_SPHERE = Gait(
    sway=0.02, speed=0.33, slowing_per_s=1.0, starts_per_s=0.03, stops_per_s=0.6, axes=(1, 1, 0.3)
)
_BORN_STILL = 0.6
_IDENTITY = np.eye(3)
_REAL = np.array([[1.0, 1, 1, 0, 0, 0], [1.0] * 6])  # per mode: a still source's velocity is only potential
_REAL_PAIRS = _REAL[:, :, None] * _REAL[:, None]


class Consensus(ManagedTracker):
    """Any number of sources, still or walking, from any mix of arrays."""

    @dataclass(frozen=True)
    class Params(ManagementParams):
        acceleration: float = parameter(
            0.2, "How briskly walkers change course, in m²/s³.", minimum=0.0001, maximum=100, live=True
        )

    def __init__(self, params: Consensus.Params, rig: Rig) -> None:
        super().__init__(params, rig)
        self._bias, self._room = Bias(rig), Room.of(rig)

    def make_bank(self, space: Space) -> SwitchingBank:
        gait = _ON_SPHERE if isinstance(space, Sphere) else _IN_ROOM
        if isinstance(space, Room) and space.height is not None:
            gait = replace(gait, axes=(1, 1, 0))
        if isinstance(space, Room) and len(self.rig.arrays) == 1:
            # One array's motion gives the range only of a source that stands still.
            gait = replace(gait, starts_per_s=0.0, stops_per_s=100.0)
        return SwitchingBank(space, lambda: _accelerated(gait, self.params.acceleration))

    def final_estimates(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        if plane := self.listeners.mirror_plane():
            means, covariances = self._room.in_front(means, covariances, *plane)
        return self._bias.allow_for(means, covariances, self.listeners.current)


@lru_cache(maxsize=16)
def _accelerated(gait: Gait, acceleration: float) -> Gait:
    return replace(gait, acceleration=acceleration)


class SwitchingBank:
    """A `Bank` of still-or-walking filters. `gait` is asked at each step, as parameters may change."""

    def __init__(self, space: Space, gait: Callable[[], Gait]) -> None:
        self._space, self._gait = space, gait
        self._chances: Array = np.zeros((0, 2))
        self._means: Array = np.zeros((0, 2, 6))
        self._covariances: Array = np.zeros((0, 2, 6, 6))
        self._roots: Array = np.zeros((0, 2, 6, 3))

    def add(self, position: Array, covariance: Array) -> None:
        gait = self._gait()
        full = np.diag(np.tile(gait.speed**2 * np.array(gait.axes), 2))
        full[:3, :3] = covariance
        self._chances = np.vstack([self._chances, (_BORN_STILL, 1 - _BORN_STILL)])
        self._means = np.concatenate([self._means, [[np.append(position, np.zeros(3))] * 2]])
        self._covariances = np.concatenate([self._covariances, [[full + 1e-6 * np.eye(6)] * 2]])

    def keep(self, indices: list[int]) -> None:
        self._chances, self._means = self._chances[indices], self._means[indices]
        self._covariances = self._covariances[indices]

    def predict(self, dt: float) -> None:
        self._chances, self._means, self._covariances = switching.predict(
            self._gait(), self._chances, self._means, self._covariances, dt
        )
        self._confine()

    def clouds(self) -> tuple[Array, Array]:
        self._roots = np.linalg.cholesky(self._covariances)[..., :3]
        points = quadrature.spread(self._means[..., :3], self._roots[..., :3, :])
        weights = np.repeat(self._chances / points.shape[2], points.shape[2], axis=1)
        return points.reshape(len(points), -1, 3), weights

    def update(self, observations: Sequence[Observation], association: Association) -> None:
        shift, shape, evidence = quadrature.reweigh(association.likelihoods.reshape(len(self._means), 2, -1))
        self._means = self._means + (self._roots @ shift[..., None])[..., 0]
        self._covariances = self._covariances + self._roots @ (shape - _IDENTITY) @ self._roots.swapaxes(2, 3)
        chances = self._chances * evidence
        self._chances = chances / chances.sum(1, keepdims=True)
        self._confine()

    def _confine(self) -> None:
        self._means[..., :3] = self._space.confine(self._means[..., :3])
        if isinstance(self._space, Sphere):  # no part of the state may point along the radius
            for means, covariances in zip(self._means, self._covariances, strict=True):
                along = np.zeros((6, 6))
                along[:3, :3] = along[3:, 3:] = self._space.extent(means[STILL, :3])
                means[:, 3:] = means[:, 3:] @ along[3:, 3:]
                covariances[:] = along @ covariances @ along + 1e-6 * np.eye(6)

    def moments(self) -> tuple[Array, Array]:
        means, covariances = self._means * _REAL, self._covariances * _REAL_PAIRS
        means, covariances = switching.mix(self._chances[:, None], means, covariances)
        return means[:, 0], covariances[:, 0]

    def snapshot(self, index: int) -> tuple[Array, Array, float]:
        means, covariances = self.moments()
        return means[index], covariances[index], float(self._chances[index, STILL])

    def smooth(self, snapshots: list[tuple[Array, Array, float]], intervals: Array) -> tuple[Array, Array]:
        """An RTS pass, with each step's process noise that of the modes in the shares that they had."""
        means, covariances, still = (np.array(column) for column in zip(*snapshots, strict=True))
        transitions, noises = np.zeros((2, len(intervals), 6, 6))
        for step, (dt, chance) in enumerate(zip(intervals, still[1:], strict=True)):
            _, (_, transitions[step]), mode_noises = self._gait().matrices(dt)
            noises[step] = (
                chance * mode_noises[STILL] * _REAL_PAIRS[STILL] + (1 - 0.99 * chance) * mode_noises[WALKING]
            )
        means, covariances = rts_smooth(means, covariances, transitions, noises)
        means[:, :3] = self._space.confine(means[:, :3])
        return means, covariances
