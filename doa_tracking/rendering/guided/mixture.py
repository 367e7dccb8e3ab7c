"""What one array has learnt of how each class of sound arrives, and the beams that follow from that.

The classes are a complex angular central Gaussian mixture, after Ito, Araki and Nakatani, "Complex angular
central Gaussian mixture model for directional statistics in mask-based microphone array signal processing".
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.stft import power
from doa_tracking.geometry import unit
from doa_tracking.rendering.guided.matrices import TINY, as_real, inverse, trace
from doa_tracking.rendering.guided.view import Frames, View

_PRIOR_FRAMES = 10.0  # how many frames the direction's word is worth
_DIRECT_SHARE = 0.5  # of a source's sound, in the prior. The rest is diffuse
_MEMORY_S = 10.0
_MEMORY_RAD = 0.33
_JITTER_S = 0.3  # a direction that returns within this time has not moved
_COMPRESSION = 0.4  # a frame counts for the beam by this power of its power, so that no loud one rules
_LOADING = 0.02
_MIN_FIT = 1e-6
_MIN_DIRECTIVITY = 0.01  # towards where a damaged array is deaf, no beam raises its noise without end
_LEAK = 1e-3


class Aim(NamedTuple):
    """Where a class is, from the array and in its frame."""

    direction: NDArray
    distance: float = math.inf


class Mixture:
    """For each block, call `expect`, `likelihoods`, `learn` and `beams`, in that order."""

    def __init__(self, view: View) -> None:
        self.view = view
        self.turn = 0.0
        """The farthest that a class moved in the last block, in radians."""
        self._keys: list[Hashable] = []
        self._headings: dict[Hashable, NDArray] = {}
        self._identity = np.eye(view.channels, dtype=np.complex64)
        # By bin and class: the sum that gives its shape, and its spatial covariance.
        self._shapes: NDArray = np.zeros((view.bins, 0, view.channels, view.channels), np.complex64)
        self._covariances = self._shapes.copy()

    def expect(self, aims: Mapping[Hashable, Aim | None], seconds: float) -> None:
        """Name the classes. A class forgets with time, and as it moves."""
        if list(aims) != self._keys:
            order = [self._keys.index(key) if key in self._keys else -1 for key in aims]
            self._shapes, self._covariances = _chosen(self._shapes, order), _chosen(self._covariances, order)
            self._keys = list(aims)
        turns = np.zeros(len(aims), np.float32)
        self._steering = np.zeros((self.view.bins, len(aims), self.view.channels), np.complex64)
        before, self._headings = self._headings, {}
        for index, (key, aim) in enumerate(aims.items()):
            if aim:
                self._steering[:, index] = self.view.steering(*aim)
                old = before.get(key, aim.direction)
                self._headings[key] = aim.direction + (old - aim.direction) * math.exp(-seconds / _JITTER_S)
                turns[index] = math.dist(unit(old), unit(self._headings[key]))
        self.turn = float(turns.max())
        kept = np.exp(-seconds / _MEMORY_S - turns / _MEMORY_RAD)
        for sums in (self._shapes, self._covariances):
            as_real(sums)[...] *= kept[:, None]

    def likelihoods(self, frames: Frames) -> NDArray:
        """(bins, classes, frames), as logarithms."""
        channels = self.view.channels
        lengths = power(self._steering).sum(axis=2)
        direct = np.float32(_DIRECT_SHARE * _PRIOR_FRAMES) * (lengths > 0)
        scaled = self._steering * (direct * channels / (lengths + TINY))[..., None]
        shapes = np.einsum("fkc,fkd->fkcd", scaled, self._steering.conj()) + self._shapes
        np.einsum("fkcc->fkc", shapes)[...] += (_PRIOR_FRAMES - direct)[..., None]
        # The density ignores a shape's scale. Its update does not.
        as_real(shapes)[...] *= (channels / trace(shapes))[..., None]
        inverses, log_determinants = inverse(shapes)
        self._misfits = np.maximum(as_real(inverses) @ frames.products.swapaxes(1, 2), _MIN_FIT)
        likelihoods = -channels * np.log(self._misfits) - log_determinants[..., None]
        return likelihoods * (frames.powers > 2 * TINY)[:, None]

    def learn(self, frames: Frames, masks: NDArray) -> None:
        masks = masks * (frames.powers > 2 * TINY)[:, None]
        as_real(self._shapes)[...] += (masks * self.view.channels / self._misfits) @ frames.products
        as_real(self._covariances)[...] += (masks * (frames.powers**_COMPRESSION)[:, None]) @ frames.products

    def beams(self, frames: Frames, chosen: list[int]) -> tuple[NDArray, NDArray]:
        """For these classes: the spectra, (bins, chosen, frames), and how much of each class they let
        through, (bins, chosen, classes).

        Each is the beam of minimum variance that passes the class as a superdirective beam would. Its
        steering vector comes from one step of the power method, from the direction towards what was learnt.
        """
        traces = trace(self._covariances) + TINY
        scale = self.view.channels / traces.sum(axis=1)
        covariances = self._covariances * scale[:, None, None, None]
        own, steering = covariances[:, chosen], self._steering[:, chosen]
        others = covariances.sum(axis=1, keepdims=True) - own + _LOADING * self._identity
        heard = np.einsum("fkcd,fkd->fkc", own, steering) + _MIN_FIT * steering
        weights = np.einsum("fkcd,fkd->fkc", inverse(others)[0], heard)
        reference = steering / np.maximum(power(steering).sum(axis=2, keepdims=True), _MIN_DIRECTIVITY)
        weights *= (_inner(heard, reference) / (_inner(heard, weights) + TINY))[..., None]
        products = as_real(np.einsum("fkc,fkd->fkcd", weights, weights.conj()))
        passed = products @ as_real(self._covariances).swapaxes(1, 2) / traces[:, None]
        passed += _LEAK * power(weights).sum(axis=2, keepdims=True) + TINY
        return weights.conj() @ frames.spectra, passed


def _inner(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("fkc,fkc->fk", first.conj(), second).real


def _chosen(sums: NDArray, order: list[int]) -> NDArray:
    """The classes in this order, where -1 is a new one."""
    empty = np.zeros((len(sums), 1, *sums.shape[2:]), sums.dtype)
    return np.ascontiguousarray(np.concatenate([sums, empty], axis=1)[:, order])
