"""The steady noise's spatial covariance, and whitening against it.

A fan fills only some of the array's spatial modes. A talker who is weaker than the fan still stands out
in the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.search import Search, packed, packed_outer, unpacked
from doa_tracking.estimators.stft import TINY

MEMORY_STEPS = 60
_QUIET = 1.5  # a step counts as noise up to this factor over the quietest
_MIN_LOADING = 1e-3  # of the mean power: it bounds the depth of a null
_NULL = 1e6


@dataclass(frozen=True, eq=False)
class Noise:
    """All is per bin, and relative to the diffuse field's whitening."""

    modes: NDArray
    """(bins, channels, modes), orthonormal."""
    powers: NDArray
    """(bins, modes), rising. Like `weights`, they are scaled so that the first weight is one."""
    weights: NDArray
    """(bins, modes): how far each one's power counts in finding onsets."""
    whitener: NDArray
    """It takes spectra to those modes and weights. Noise alone then has a summed power of one."""
    inverse: NDArray
    """(bins, channels², 1): packed covariances times this give that same power."""
    reach: NDArray
    """A table for `Search.maps`: per bin and mode, the share of each direction's wave that lies in it."""
    level: NDArray
    """(bins,): the power in all modes."""

    @cached_property
    def total_weights(self) -> NDArray:
        return self.weights.sum(1)

    @cached_property
    def unweighting(self) -> NDArray:
        """(modes, bins): the factors that take the `weights` out of whitened spectra again."""
        return np.ascontiguousarray(self.weights.T**-0.5, np.complex64)

    @classmethod
    def of(cls, history: NoiseHistory, search: Search, null: NDArray | None = None) -> Noise:
        """`null` is a (bins, channels) wave to be deaf to."""
        covariance = history.quiet_covariance()
        level = np.einsum("fmm->f", covariance).real
        powers, modes, projectors = _eigen(covariance)
        history.inverse = ((1 / powers)[:, None] @ projectors).swapaxes(1, 2).astype(np.float32)
        if null is not None:
            deaf = _NULL * level[:, None, None] * null[:, :, None] * null[:, None].conj()
            powers, modes, projectors = _eigen(covariance + deaf)
        powers, weights, whitener, inverse = _weighting(
            powers, modes, projectors, history.mean, null is not None
        )
        reach = projectors.astype(np.float32) @ search.table
        return cls(modes.astype(np.complex64), powers, weights, whitener, inverse, reach, level)


def _weighting(
    powers: NDArray, modes: NDArray, projectors: NDArray, mean: NDArray, nulled: bool
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The `powers`, `weights`, `whitener` and `inverse`, given the `mean` covariance of all the sound."""
    heard = (projectors @ mean[..., None])[..., 0]
    # Where the sound is well above the noise, it is its own reverberation that must be whitened.
    diffuse = np.maximum((heard / powers - 1).sum(1), 0) / (1 / powers).sum(1)
    weights = 1 / (powers + diffuse[:, None])
    weights /= (weights * powers)[:, : -1 if nulled else None].sum(1, keepdims=True)
    whitener = np.ascontiguousarray((modes.conj() * np.sqrt(weights)[:, None]).swapaxes(1, 2), np.complex64)
    inverse = (weights[:, None] @ projectors).swapaxes(1, 2).astype(np.float32)
    powers, weights = np.array([powers * weights[:, :1], weights / weights[:, :1]], np.float32)
    return powers, weights, whitener, inverse


def _eigen(covariance: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    powers, modes = np.linalg.eigh(covariance)
    return powers, modes, packed_outer(modes.swapaxes(1, 2))


class NoiseHistory:
    """The last steps' packed covariances, shaped (bins, steps, channels²), the newest last."""

    def __init__(self, snapshots: float) -> None:
        """A step's covariance rests on so many independent `snapshots`."""
        self._snapshots = snapshots
        self._parts: list[NDArray] = []
        self.inverse: NDArray | None = None
        """That of the last `quiet_covariance`, packed."""

    def __bool__(self) -> bool:
        return bool(self._parts)

    def add(self, covariances: NDArray) -> None:
        self._parts.append(covariances)

    @property
    def covariances(self) -> NDArray:
        if len(self._parts) > 1:
            self._parts = [np.concatenate(self._parts, axis=1)[:, -MEMORY_STEPS:]]
        return self._parts[0]

    @property
    def mean(self) -> NDArray:
        steps = self.covariances.shape[1]
        return np.full(steps, 1 / steps, np.float32) @ self.covariances

    def transform(self, matrices: NDArray) -> None:
        """As if the spectra had passed through these (bins, channels, channels) matrices."""
        each, size = matrices[:, None].astype(np.complex64), matrices.shape[1] ** 2
        # The map is linear, so a small array's is applied as one product instead of one per step.
        few = size < self.covariances.shape[1]
        given = np.eye(size, dtype=np.float32) if few else self.covariances
        moved = packed(each @ unpacked(given) @ each.conj().swapaxes(2, 3))
        self._parts = [self.covariances @ moved if few else moved]

    def quiet_covariance(self) -> NDArray:
        """Per bin, the mean of the quietest steps. Their power is judged through the estimate before,
        so that a talker under the noise stays out of it."""
        covariances = self.covariances
        identity = np.eye(round(covariances.shape[2] ** 0.5), dtype=np.float32)
        weights = identity.reshape(-1, 1) if self.inverse is None else self.inverse
        mean, counts = _quiet_mean(covariances, weights)
        mean = unpacked(mean.astype(float))
        loading = np.maximum((len(identity) / (self._snapshots * counts)) ** 2, _MIN_LOADING)[:, None, None]
        level = np.einsum("fmm->f", mean).real[:, None, None] / len(identity)
        return (mean + loading * level * identity) / (1 + loading) + TINY * identity


def _quiet_mean(covariances: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Per bin, the mean of the steps whose power by these `weights` is least, and their count."""
    levels = np.log(np.maximum((covariances @ weights)[..., 0], TINY))
    for _ in range(2):  # over neighbouring steps, then bins, so that mere chance picks no step
        padded = np.concatenate([levels[:, :1], levels, levels[:, -1:]], axis=1)
        levels = ((padded[:, :-2] + levels + padded[:, 2:]) / 3).T
    quiet = (levels <= levels.min(1, keepdims=True) + np.log(_QUIET)).astype(np.float32)
    counts = quiet.sum(1)
    return ((quiet / counts[:, None])[:, None] @ covariances)[:, 0], counts
