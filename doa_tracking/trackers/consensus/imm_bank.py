"""Each track as an IMM filter, updated by weighing sigma points with the candidates' exact likelihood.

Nothing is linearised, so a flat array's mirror and a line's cone need no special case.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters import imm, quadrature
from doa_tracking.filters.rts import rts_smooth
from doa_tracking.kernels.rays import mixture_moments
from doa_tracking.trackers.consensus.modes import BIRTH_PROBABILITIES, STILL, by_speed, model_set
from doa_tracking.trackers.management.association import Association
from doa_tracking.trackers.management.bank import Relocation
from doa_tracking.trackers.management.region import Region
from doa_tracking.types import Observation

_MODES = len(BIRTH_PROBABILITIES)
_SILENT_S = 0.51
_SOUND_AT = 1.0  # the evidence of one step that ends a silence; clutter gives less
_IDENTITY = np.eye(3)
_REAL = np.ones((_MODES, 6))
_REAL[STILL, 3:] = 0  # a still source's velocity is only potential
_REAL_PAIRS = _REAL[:, :, None] * _REAL[:, None]

Snapshot = tuple[NDArray, NDArray, NDArray]
"""A track's mean, covariance and mode probabilities."""


class ImmBank:
    """A `Bank`. `acceleration` is asked at each step, as parameters may change."""

    def __init__(self, region: Region, acceleration: Callable[[], float]) -> None:
        self._region, self._acceleration = region, acceleration
        self._probabilities: NDArray = np.zeros((0, _MODES))
        self._means: NDArray = np.zeros((0, _MODES, 6))
        self._covariances: NDArray = np.zeros((0, _MODES, 6, 6))
        self._silences: NDArray = np.zeros(0)
        self._roots: NDArray = np.zeros((0, _MODES, 6, 3))

    def add(self, position: NDArray, covariance: NDArray) -> None:
        full = np.array([np.diag(np.tile(model.speed**2 * model.axes, 2)) for model in self._modes().models])
        full[:, :3, :3] = covariance
        self._probabilities = np.vstack([self._probabilities, BIRTH_PROBABILITIES])
        self._means = np.concatenate([self._means, [[np.append(position, np.zeros(3))] * _MODES]])
        self._covariances = np.concatenate([self._covariances, [full + 1e-6 * np.eye(6)]])
        self._silences = np.append(self._silences, 0.0)

    def keep(self, indices: list[int]) -> None:
        self._probabilities, self._silences = self._probabilities[indices], self._silences[indices]
        self._means, self._covariances = self._means[indices], self._covariances[indices]

    def predict(self, dt: float) -> None:
        switches, transitions, noises = self._modes().matrices(dt)
        self._silences = self._silences + dt
        silent = (self._silences > _SILENT_S)[:, None, None]
        switches = np.where(silent, self._modes(silent=True).matrices(dt)[0], switches)
        velocities = (self._probabilities[:, None, 1:] @ self._means[:, 1:, 3:])[:, 0]
        switches = by_speed(switches, np.sqrt((velocities * velocities).sum(1)), silent, dt)
        self._probabilities, self._means, self._covariances = imm.predict(
            self._probabilities, self._means, self._covariances, switches, transitions, noises
        )
        self._confine()

    def sigma_points(self) -> tuple[NDArray, NDArray]:
        self._roots = np.linalg.cholesky(self._covariances)[..., :3]
        points = quadrature.spread(self._means[..., :3], self._roots[..., :3, :])
        weights = np.repeat(self._probabilities / points.shape[2], points.shape[2], axis=1)
        return points.reshape(len(points), -1, 3), weights

    def update(self, observations: Sequence[Observation], association: Association) -> None:
        likelihoods = association.likelihoods.reshape(len(self._means), _MODES, -1)
        shift, shape, evidence = quadrature.reweigh(likelihoods)
        self._means = self._means + (self._roots @ shift[..., None])[..., 0]
        self._covariances = self._covariances + self._roots @ (shape - _IDENTITY) @ self._roots.swapaxes(2, 3)
        probabilities = self._probabilities * evidence
        self._probabilities = probabilities / probabilities.sum(1, keepdims=True)
        self._silences = self._silences * (np.array(association.evidence) < _SOUND_AT)
        self._confine()

    def relocate(self, index: int, move: Relocation) -> None:
        self._means[index], self._covariances[index] = move.apply(
            self._means[index], self._covariances[index]
        )
        self._confine()

    def positions(self) -> NDArray:
        return (self._probabilities[:, None] @ self._means[..., :3])[:, 0]

    def moments(self) -> tuple[NDArray, NDArray]:
        means, covariances = self._means * _REAL, self._covariances * _REAL_PAIRS
        means, covariances = mixture_moments(self._probabilities[:, None], means, covariances)
        return means[:, 0], covariances[:, 0]

    def snapshots(self) -> list[Snapshot]:
        return list(zip(*self.moments(), self._probabilities.copy(), strict=True))

    def smooth(self, snapshots: list[Snapshot], intervals: NDArray) -> tuple[NDArray, NDArray]:
        """An RTS pass, with each step's process noise that of the modes in the shares that they had."""
        means, covariances, probabilities = (np.array(column) for column in zip(*snapshots, strict=True))
        transitions, noises = np.zeros((2, len(intervals), 6, 6))
        for step, (dt, shares) in enumerate(zip(intervals, probabilities[1:] + 1e-4, strict=True)):
            _, mode_transitions, mode_noises = self._modes().matrices(dt)
            transitions[step] = mode_transitions[-1]
            noises[step] = np.tensordot(shares, mode_noises * _REAL_PAIRS, 1)
        means, covariances = rts_smooth(means, covariances, transitions, noises)
        means[:, :3] = self._region.confine(means[:, :3])
        return means, covariances

    def _modes(self, silent: bool = False) -> imm.ModelSet:
        return model_set(self._acceleration(), self._region.height is not None, silent)

    def _confine(self) -> None:
        self._means[..., :3] = self._region.confine(self._means[..., :3])
