"""How each array has lately heard each track: how often, with what sigmas, and with what scatter."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.rays import UNMEASURED, Rays, Views
from doa_tracking.trackers.management.sightlines import Sightlines, line_biases, liveness, sightlines

_MEMORY = 40.0  # steps of sound
_USUAL_VARIANCE, _FIRST_WEIGHT = 0.03, 0.05  # of an array that has not heard the source yet
_MAX_SCATTER = 5.0  # with a larger factor on the votes' variances, a track would take in a second talker
_PRIOR_STEPS = 2.0  # in which votes scatter as stated
_WITNESS = (0.1, 0.4)  # the share of the best array's steps from which another counts in part, and in full
# The rows of the sums. The first has the steps, their clarity, and that times their liveness. The others have
# a column per coordinate.
_COUNTS, _VARIANCES, _SCATTER, _MEASURED = range(4)


class Hearing:
    """Fading sums for T tracks and A arrays."""

    def __init__(self, array_count: int) -> None:
        self._unheard = np.full((1, array_count, 4, 3), _FIRST_WEIGHT)
        self._unheard[..., _VARIANCES, :] *= _USUAL_VARIANCE
        self._unheard[..., _MEASURED, :] = 0
        self._renew(self._unheard[:0])

    def add(self) -> None:
        self._renew(np.concatenate([self._sums, self._unheard]))

    def keep(self, rows: list[int]) -> None:
        self._renew(self._sums[rows])

    def note(self, rays: Rays, weights: NDArray, precisions: NDArray, scatter: NDArray) -> None:
        """`weights` (T, F) say how far each frame heard each track. `precisions` (T, F, 3) are the usual ones
        of its votes there, and `scatter` their mean square errors in units of those."""
        rows = np.ones((*weights.shape, 4, 3))
        rows[..., _COUNTS, 1] = clarity = weights * precisions[..., 1]
        rows[..., _COUNTS, 2] = clarity * liveness(rays.diffuseness)  # faint sound seems diffuse
        rows[..., _VARIANCES, :], rows[..., _SCATTER, :] = np.minimum(1 / precisions, 1), scatter
        rows[..., _MEASURED, :] = precisions > 2 / UNMEASURED
        shares = (rays.views.arrays == np.arange(self._sums.shape[1])[:, None]) * weights[:, None]
        sums = (shares @ rows.reshape(*weights.shape, -1)).reshape(self._sums.shape)
        fading = np.minimum(sums[..., :1, :1].max(1, keepdims=True), 1) / _MEMORY
        self._renew(self._sums + sums + fading * (self._unheard - self._sums))

    def sightlines(self, places: NDArray, views: Views, rows: slice = slice(None)) -> Sightlines:
        """To the `places` of the tracks `rows`, or to several places of one track."""
        usual = (each[rows, views.arrays] for each in (self.variances, self.liveness))
        return sightlines(places, views, *usual)

    def biases(self, lines: Sightlines, views: Views, rows: slice = slice(None)) -> NDArray:
        """(T, A, 3): their standard deviations along those sightlines, from the `views` of all arrays."""
        return line_biases(lines, views, self.variances[rows], self.liveness[rows])

    @property
    def ranging(self) -> NDArray:
        """(T, A): whether an array measures a track's range."""
        return self._sums[..., _MEASURED, 2] > self.steps / 2

    def _renew(self, sums: NDArray) -> None:
        self._sums, steps = sums, sums[..., _COUNTS, :1]
        self.steps = steps[..., 0]
        """(T, A): in about how many of its recent steps an array heard a track."""
        self.witnesses = np.interp(self.steps / self.steps.max(1, keepdims=True), _WITNESS, (0, 1))
        """(T, A): from 0 for an array that does not hear a track, to 1."""
        self.liveness = sums[..., _COUNTS, 2] / sums[..., _COUNTS, 1]
        """(T, A): 0 if an array hears a track dry, and 1 if through a room."""
        self.scatter = np.minimum(
            (sums[..., _SCATTER, :] + _PRIOR_STEPS) / (steps + _PRIOR_STEPS), _MAX_SCATTER
        )
        """(T, A, 3): the factor by which a track's votes scatter more than their variances say."""
        self.variances = sums[..., _VARIANCES, :] / steps * np.maximum(self.scatter, 1)
        """(T, A, 3): of a track's usual vote. Votes that scatter less than they state err together."""
