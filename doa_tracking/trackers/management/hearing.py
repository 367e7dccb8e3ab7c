"""How each array has lately heard each track: how often, with what sigmas, and with what scatter."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.rays import UNMEASURED, Rays, Views
from doa_tracking.trackers.management.sightlines import Sightlines, liveness, sightlines

_MEMORY = 40.0  # steps of sound
# The columns of the sums. Where there are three, they are by coordinate.
_STEPS, _LIVENESS, _RANGED, _CLARITY = range(4)
_VARIANCES, _SCATTER = np.s_[4:7], np.s_[7:]
_USUAL_VARIANCE, _FIRST_WEIGHT = 0.03, 0.05  # of an array that has not heard the source yet
_UNHEARD = _FIRST_WEIGHT * np.array([1, 1, 0, 1, *[_USUAL_VARIANCE] * 3, 1, 1, 1])
_MIN_SCATTER, _MAX_SCATTER = 0.15, 3.0  # the factor on the votes' stated variances
_PRIOR_STEPS = 2.0  # in which votes scatter as stated
_WITNESS = (0.1, 0.4)  # the share of the best array's steps from which another counts in part, and in full


class Hearing:
    """Fading sums for T tracks and A arrays."""

    def __init__(self, array_count: int) -> None:
        self._sums = np.zeros((0, array_count, len(_UNHEARD)))
        self._renew()

    def add(self) -> None:
        self._sums = np.concatenate([self._sums, np.tile(_UNHEARD, (1, self._sums.shape[1], 1))])
        self._renew()

    def keep(self, rows: list[int]) -> None:
        self._sums = self._sums[rows]
        self._renew()

    def note(self, rays: Rays, weights: NDArray, precisions: NDArray, scatter: NDArray) -> None:
        """`weights` (T, F) say how far each frame heard each track. `precisions` (T, F, 3) are the usual ones
        of its votes there, and `scatter` their mean square errors in units of those."""
        columns = np.empty((*weights.shape, len(_UNHEARD)))
        columns[..., _STEPS], columns[..., _CLARITY] = 1, weights * precisions[..., 1]
        columns[..., _LIVENESS] = columns[..., _CLARITY] * liveness(
            rays.diffuseness
        )  # faint sound seems diffuse
        columns[..., _RANGED] = precisions[..., 2] > 2 / UNMEASURED
        columns[..., _VARIANCES], columns[..., _SCATTER] = np.minimum(1 / precisions, 1), scatter
        columns *= weights[..., None]
        sums = (rays.views.arrays == np.arange(self._sums.shape[1])[:, None]) @ columns
        fading = np.minimum(sums[..., :1].max(1, keepdims=True), 1) / _MEMORY
        self._sums += sums + fading * (_UNHEARD - self._sums)
        self._renew()

    def sightlines(self, places: NDArray, views: Views, rows: slice = slice(None)) -> Sightlines:
        """To the `places` of the tracks `rows`, or to several places of one track."""
        arrays = views.arrays
        return sightlines(places, views, self.variances[rows, arrays], self._means[rows, arrays, _LIVENESS])

    def liveness(self, row: int, array: int) -> float:
        """0 if an array hears a track dry, and 1 if through a room."""
        return self._means.item(row, array, _LIVENESS)

    @property
    def steps(self) -> NDArray:
        """(T, A): in about how many of its recent steps an array heard a track."""
        return self._sums[..., _STEPS]

    @property
    def ranging(self) -> NDArray:
        """(T, A): whether an array measures a track's range."""
        return self._means[..., _RANGED] > 0.5

    def _renew(self) -> None:
        self._means = self._sums / self._sums[..., :1]
        self._means[..., _LIVENESS] /= self._means[..., _CLARITY]
        scatter = (self._sums[..., _SCATTER] + _PRIOR_STEPS) / (self._sums[..., :1] + _PRIOR_STEPS)
        self.scatter = np.minimum(np.maximum(scatter, _MIN_SCATTER), _MAX_SCATTER)
        """(T, A, 3): the factor by which a track's votes scatter more than their variances say."""
        self.variances = self._means[..., _VARIANCES] * np.maximum(self.scatter, 1)
        """(T, A, 3): of a track's usual vote. Votes that scatter less than they state err together."""
        self.witnesses = np.interp(self.steps / self.steps.max(1, keepdims=True), _WITNESS, (0, 1))
        """(T, A): from 0 for an array that does not hear a track, to 1."""
