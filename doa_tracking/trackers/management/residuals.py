"""What each array has lately said about one track: its mean bearing, and how far that can be trusted.

The filter follows the source. Each array's candidates are averaged as residuals about the filter's
position, so the average does not lag when the source or the array moves.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import wrap
from doa_tracking.trackers.management.bearings import Bearings, liveness, polar
from doa_tracking.trackers.management.rays import Rays

_MEMORY_STEPS = 30  # of those in which the track is heard
_FULL_STEP = 3.0  # candidates that make a step count as heard
_MIN_SUPPORT, _MIN_SHARE = 1.5, 0.05  # an array hears a track if it has either: evidence, or candidates
_FILTER_SHARE = 0.65  # in a live room, the weight of the filter's own, longer average
_CLEAR = 0.15  # a frame of this diffuseness counts half as much as one of none
_USUAL = 0.4  # the diffuseness at which a candidate counts as one
_MAX_RANGED_COUNT = 4.0
_PRIOR_COUNT = 4.0  # candidates that scatter as their sigmas say, assumed at the start
_PRIOR_SCATTER = 0.3  # or rather this share of that, plus the diffuseness

# The columns of a sum over candidates. The first three have a value per coordinate.
_WEIGHT, _WEIGHTED, _SQUARES = slice(0, 3), slice(3, 6), slice(6, 9)
_COUNT, _DIFFUSENESS, _SUPPORT = 9, 10, 11


class Residuals:
    def __init__(self, array_count: int) -> None:
        self._sums = np.zeros((array_count, 12))
        self.means = np.zeros((array_count, 3), np.float32)
        """Per array: of the azimuth, the elevation and the logarithm of the range."""

    @property
    def counts(self) -> NDArray:
        """Per array, the number of candidates that the means rest on."""
        return self._sums[:, _COUNT]

    @property
    def support(self) -> NDArray:
        """Per array, the log-likelihood ratio that it hears the track."""
        return self._sums[:, _SUPPORT]

    def add(self, sums: NDArray) -> None:
        """Take in one row of `residual_sums`."""
        self._sums *= 1 - min(sums[:, _COUNT].max() / _FULL_STEP, 1) / _MEMORY_STEPS
        self._sums += sums
        np.divide(self._sums[:, _WEIGHTED], self._sums[:, _WEIGHT] + 1e-9, out=self.means)

    def bearings(self, views: Bearings, position: NDArray) -> Bearings:
        """Of `views`, which has a row per array, those that hear a track at `position`, filled in."""
        # Clutter near the track's direction is counted too, and would confirm any range.
        heard = (self.support > _MIN_SUPPORT) | (self.counts > _MIN_SHARE * self.counts.max())
        heard[self.counts.argmax()] = True
        views, sums = views.select(heard), self._sums[heard]
        counts = sums[:, _COUNT, None] + 1e-9
        diffuseness = sums[:, _DIFFUSENESS, None] / counts
        stated = (_PRIOR_SCATTER + diffuseness) ** 2 * counts / (sums[:, _WEIGHT] + 1e-9)
        scatter = np.sqrt((sums[:, _SQUARES] + _PRIOR_COUNT * stated) / (counts + _PRIOR_COUNT))
        # What measures a range does so by delays, and those err alike from step to step.
        ranged = sums[:, _WEIGHT][:, 2:] > 0
        sigmas = np.sqrt(counts / (sums[:, _WEIGHT] + 1e-9))
        scatter = np.where(ranged, np.maximum(scatter, sigmas), scatter)
        counts = np.where(ranged, np.minimum(counts, _MAX_RANGED_COUNT), counts)
        return views._replace(
            coordinates=views.predict(position)
            + self.means[heard] * (1 - _FILTER_SHARE * liveness(diffuseness)),
            scatter=np.minimum(scatter, 1e3),
            counts=counts[:, 0],
            diffuseness=diffuseness[:, 0],
        )

    def shift(self, views: Bearings, source: NDArray, target: NDArray) -> None:
        """Keep the bearings as they are while the filter's position is moved."""
        change = views.predict(source) - views.predict(target)
        change[:, 0] = wrap(change[:, 0])
        self._sums[:, _WEIGHTED] += self._sums[:, _WEIGHT] * change
        self.add(np.zeros_like(self._sums))


def residual_sums(
    rays: Rays,
    weights: NDArray,
    support: NDArray,
    leads: Sequence[float],
    positions: NDArray,
    tracks: Sequence[Residuals],
) -> NDArray:
    """(T, arrays, 12), from the association's `weights` (F, K, T), each frame's `support` for each
    track (T, F), the probability that each track `leads` the step, and their `positions` (T, 3)."""
    weights, support = weights * leads, support * np.array(leads)[:, None]
    predicted = polar(rays.local(positions).transpose(2, 0, 1), rays.mirror)
    means = np.array([track.means[rays.arrays] for track in tracks])[:, :, None]
    errors = rays.coordinates - predicted[:, :, None] - means
    errors[..., 0] = wrap(errors[..., 0])
    squares = errors * errors
    squares[..., 0] *= np.cos(predicted[..., 1:2]) ** 2
    # The weights of iteratively reweighted least squares, for the candidates' heavy tails.
    counts = weights.transpose(2, 0, 1) / (1 + (squares * rays.precisions).sum(-1) / 2)
    counts *= (_CLEAR + _USUAL) / (_CLEAR + rays.diffuseness[:, None])
    columns = np.zeros((*counts.shape, 12), np.float32)
    columns[..., _WEIGHT], columns[..., _WEIGHTED] = rays.precisions, rays.precisions * (errors + means)
    columns[..., _SQUARES], columns[..., _COUNT] = squares, 1
    columns[..., _DIFFUSENESS] = rays.diffuseness[:, None]
    membership = rays.arrays == np.arange(len(tracks[0].means))[:, None]
    per_frame = (counts[:, :, None] @ columns)[:, :, 0]
    per_frame[..., _SUPPORT] = support
    return membership @ per_frame


def step_counts(sums: NDArray) -> list[float]:
    """Of one row of `residual_sums`: each array's count of candidates."""
    return sums[:, _COUNT].tolist()


def step_mean(sums: NDArray, array: int) -> NDArray:
    """And their mean residual."""
    return sums[array, _WEIGHTED] / (sums[array, _WEIGHT] + 1e-9)
