"""A sound that comes and goes within an `ignore` cone, such as the robot's voice with no `playback`.

Dropping the votes in the cone is not enough. Mixed with a talker it votes beside the cone, and its
reflections vote anywhere. So its own wave is learnt and nulled, and its reflections are bounded.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.search import Search, packed, unpacked
from doa_tracking.estimators.leakage import Leakage
from doa_tracking.estimators.stft import TINY
from doa_tracking.rig.cones import in_cones
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import Mask

_WIDER = np.radians(5)  # a near source's wave fits a direction a little beside it
_MIN_SNR, _MIN_BINS = 10.0, 6
_MIN_FIT = 0.55
_MEMORY_STEPS = 100
_MIN_STEPS = 2
_MIN_CHANNELS = 4  # fewer leave too little to find a direction with, after a null


class IgnoredSound:
    def __init__(self, masks: Sequence[Mask], microphones: Microphones, bins: int) -> None:
        self._masks = [replace(mask, radius=min(mask.radius + _WIDER, np.pi)) for mask in masks]
        self._microphones = microphones
        self._covariance = np.zeros((bins, len(microphones) ** 2), np.float32)
        self._steps = self._idle = 0
        self._leakage = Leakage(bins)

    @property
    def unsettled(self) -> bool:
        """Whether the null is still worth renewing soon."""
        return 0 < self._steps < _MEMORY_STEPS // 5 and self._idle < _MEMORY_STEPS // 5

    @property
    def wave(self) -> NDArray | None:
        """(bins, channels), of unit norm."""
        if self._steps < _MIN_STEPS or len(self._microphones) < _MIN_CHANNELS:
            return None
        return np.linalg.eigh(unpacked(self._covariance))[1][..., -1] * np.any(
            self._covariance, axis=1, keepdims=True
        )

    def transform(self, matrices: NDArray) -> None:
        changed = matrices @ unpacked(self._covariance) @ matrices.conj().swapaxes(1, 2)
        self._covariance = packed(changed).astype(np.float32)

    def leakage(
        self, search: Search, shapes: NDArray, power: NDArray, noise: NDArray, snr: NDArray
    ) -> NDArray:
        """(steps, bins): how much of the `snr` this sound can account for.

        `shapes` are the (bins, steps, channels²) covariances of unit trace, `power` is their (steps, bins)
        trace, and `noise` the steady noise's.
        """
        loud = power > _MIN_SNR * noise
        weighted = shapes * loud.T[..., None]
        maps = search.broadband(weighted) / np.maximum(loud.sum(1), 1)[:, None]
        directions = search.grid[maps.argmax(1)]
        inside = in_cones(directions, self._masks, self._microphones.ambiguity, self._microphones.axis)
        inside &= (loud.sum(1) >= _MIN_BINS) & (maps.max(1) > _MIN_FIT)
        bounds = np.zeros_like(power)
        for step in range(len(power)):
            self._idle = 0 if inside[step] else self._idle + 1
            if inside[step]:
                self._covariance += (weighted[:, step] - self._covariance) / _MEMORY_STEPS
                self._steps += 1
            if self._steps:
                known = inside[step] * loud[step] * power[step]
                bounds[step] = self._leakage.bound(known, snr[step] * noise) / (noise + TINY)
        return bounds
