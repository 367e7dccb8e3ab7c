"""Taking out the reverberation that earlier frames predict.

This is the weighted prediction error of Yoshioka and Nakatani, "Generalization of multi-channel linear
prediction methods for blind MIMO impulse response shortening", solved by recursive least squares. The
recursion keeps a square root of its covariance, which stays positive in single precision.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from doa_tracking.estimators.stft import power
from doa_tracking.rendering.guided.matrices import TINY, adjoint, as_real, inverse

_TAPS = 6
_STRIDE = 2  # frames between taps, and between those that teach: the ones in between say little more
_PRIOR = 0.1  # the variance of a tap
_MEMORY_S = 6.0
_MEMORY_RAD = 1.0  # by how much a source turns, as seen from the array, until its echoes are others
_MIN_RESIDUAL = 1e-3  # of the earlier frames' power: no frame counts as better predicted
_STEADY = 8  # the higher, the more alike and predictable a bin's frames must be to count as a tone


class Dereverberator:
    def __init__(self, bins: int, channels: int) -> None:
        size = channels * _TAPS
        self._past: NDArray = np.zeros((bins, channels, _STRIDE * _TAPS), np.complex64)
        self._filter = np.zeros((bins, channels, size), np.complex64)
        self._root = np.tile(np.eye(size, dtype=np.complex64) * math.sqrt(_PRIOR), (bins, 1, 1))

    def __call__(self, spectra: NDArray, seconds: float, turn: float) -> NDArray:
        """`spectra` is (bins, channels, frames). They last `seconds`, in which sources turned by `turn`."""
        count = spectra.shape[2]
        frames = np.concatenate([self._past, spectra], axis=2)
        self._past = frames[..., count:]
        past = np.concatenate([frames[..., k * _STRIDE :][..., :count] for k in range(_TAPS)], axis=1)
        taught = slice(_STRIDE - 1, None, _STRIDE)
        self._learn(spectra[..., taught], np.ascontiguousarray(past[..., taught]))
        self._forget(seconds / _MEMORY_S + turn / _MEMORY_RAD)
        echo = self._filter @ past
        # A steady tone is predictable too, but unlike an echo it does not fade.
        now, before, left = (_mean_power(each) for each in (spectra, frames[..., :count], spectra - echo))
        tonal = np.minimum(now, before) / np.maximum(now, before) * np.maximum(1 - left / now, 0)
        return spectra - echo * (1 - tonal**_STEADY)[:, None, None]

    def _learn(self, spectra: NDArray, past: NDArray) -> None:
        error = spectra - self._filter @ past
        variance = ndimage.convolve1d(power(error).mean(axis=1), [0.25, 0.5, 0.25], axis=0)
        weights = (variance + _MIN_RESIDUAL * _mean_power(past)[:, None])[:, None] ** -0.5
        seen = adjoint(past * weights) @ self._root
        seen_adjoint, identity = adjoint(seen), np.eye(seen.shape[1], dtype=np.float32)
        factor = np.linalg.cholesky(seen @ seen_adjoint + identity)
        whiten, shrink = inverse(np.array([factor, factor + identity]))[0]
        gain = self._root @ (seen_adjoint @ adjoint(whiten))
        self._filter += (error * weights) @ adjoint(gain @ whiten)
        self._root -= gain @ (shrink @ seen)

    def _forget(self, share: float) -> None:
        """Never beyond the first doubt, which silence would otherwise raise without end."""
        rows = as_real(self._root)
        room = _PRIOR * self._root.shape[1] / np.einsum("fn,fn->f", rows, rows)
        rows *= np.sqrt(np.minimum(room, math.exp(share)))[:, None]


def _mean_power(spectra: NDArray) -> NDArray:
    rows = as_real(np.ascontiguousarray(spectra))
    return np.einsum("fn,fn->f", rows, rows) / spectra[0].size + TINY
