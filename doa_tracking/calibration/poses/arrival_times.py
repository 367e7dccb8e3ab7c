"""When each spot's sound reached each array, from correlating the arrays' waveforms.

Reflections bend directions by degrees, but they come later than the direct sound and leave its time
alone. So arrivals sharpen a layout that the directions have found. The clocks need only be steady.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.calibration.poses.bundle_adjustment import HELD, Fit, Prior, settle
from doa_tracking.calibration.poses.grid_search import SourcePositions, paths
from doa_tracking.calibration.poses.mean_directions import WINDOW_S, MeanDirections
from doa_tracking.calibration.poses.pose_variables import CLOCK, DRIFT, Layout
from doa_tracking.calibration.survey import Heard
from doa_tracking.calibration.waveforms import BINS, RATE, WINDOW, Waves
from doa_tracking.geometry import unit
from doa_tracking.rig.model import Rig

_HOP_S = 0.008
_TIMES = np.arange(-WINDOW_S / 2, WINDOW_S / 2 + 1e-9, _HOP_S)
_PAST = 3  # windows that an onset is judged against
_WITH_PAST = np.append(_TIMES[0] - _HOP_S * np.arange(_PAST, 0, -1), _TIMES)
_LAG_RATE = 2 * RATE
_REACH = 56  # lags each way: 1.2 m
_SLOPES = np.linspace(-0.005, 0.005, 25)  # s/s: how fast a walk changes the lag between two arrays
_NEAREST = 6
_MIN_EVIDENCE = 3.3  # chance alone reaches about 3
_ONE_CLOCK_M, _ON_TIME_M, _AS_MANY = 0.6, 0.04, 0.95
_BLURS_DEG = (6, 3, 1)


def sharpen(
    rig: Rig, heard: Sequence[Heard | None], seen: MeanDirections, fit: Fit, prior: Prior, offsets: NDArray
) -> Fit:
    """The fit with arrivals added, of those arrays in `heard` that gave audio. `offsets` align the clocks."""
    waves = [own.waves if own else None for own in heard]
    timed = np.flatnonzero([own is not None for own in waves])
    if len(timed) < 2:
        return fit
    for blur_deg in _BLURS_DEG:
        if len(fit.spots.points):
            spots = _measure(waves, seen, fit.layout, fit.spots, offsets, rig.speed_of_sound)
            fit = settle(rig, seen, fit.layout, spots, prior, blur_deg)
    unshifted = (offsets + [array.time_offset for array in rig.arrays])[timed] * rig.speed_of_sound
    return _on_one_clock(rig, seen, fit, prior, timed, unshifted - unshifted.mean()) or fit


def _on_one_clock(
    rig: Rig, seen: MeanDirections, fit: Fit, prior: Prior, timed: NDArray, clocks: NDArray
) -> Fit | None:
    """The tighter fit for arrays on one audio interface, which have these `clocks`; None if they are not.

    Separate devices hardly ever start within a millisecond of each other, and then keep step too.
    """
    fitted = fit.layout.values[timed, CLOCK]
    if not len(fit.spots.points) or np.ptp(fitted - clocks) > _ONE_CLOCK_M:
        return None
    columns = timed[:, None], [CLOCK, DRIFT]
    shared = np.column_stack([clocks, 0 * clocks])
    prior = dataclasses.replace(prior, centre=prior.centre.with_values(columns, shared)).with_sigma(
        columns, HELD
    )
    tight = dataclasses.replace(fit, layout=fit.layout.with_values(columns, shared))
    for blur_deg in _BLURS_DEG:
        tight = settle(rig, seen, tight.layout, tight.spots, prior, blur_deg)
    return tight if _on_time(seen, tight) >= _AS_MANY * _on_time(seen, fit) > 0 else None


def _on_time(seen: MeanDirections, fit: Fit) -> int:
    """How many pairs of arrivals the fit explains."""
    errors = paths(seen, fit.layout, fit.spots) - fit.spots.arrivals
    first, second = np.triu_indices(errors.shape[1], 1)
    return int((np.abs(errors[:, first] - errors[:, second]) < _ON_TIME_M).sum())


def _measure(
    waves: Sequence[Waves | None],
    seen: MeanDirections,
    layout: Layout,
    spots: SourcePositions,
    offsets: NDArray,
    speed: float,
) -> SourcePositions:
    """The spots, with the paths that their sound was found to have taken to the nearest arrays."""
    origins, to_local = (part[spots.windows] for part in layout.placed(seen))
    local = (seen.bases.swapaxes(1, 2) @ to_local @ unit(spots.points[:, None] - origins)[..., None])[..., 0]
    ranges = np.linalg.norm(spots.points[:, None] - origins, axis=-1)
    expected = paths(seen, layout, spots)
    beams = {a: own.beams(local[:, a], speed) for a, own in enumerate(waves) if own}
    found, support = np.full(expected.shape, np.nan), np.zeros(expected.shape)
    for n, t in enumerate(seen.times[spots.windows]):
        onsets: dict[int, NDArray] = {}
        for a in np.argsort(ranges[n]):
            own, arrival = waves[a], t - offsets[a] + expected[n, a] / speed
            if own and own.unbroken[0] < arrival < own.unbroken[1] and len(onsets) < _NEAREST:
                onsets[a] = _onsets((own.spectra(arrival + _WITH_PAST) * beams[a][n, :, None]).sum(0))
        if len(onsets) > 1:
            lags, support[n, list(onsets)] = _agreed_lags(_correlations(list(onsets.values())))
            found[n, list(onsets)] = expected[n, list(onsets)] + lags / _LAG_RATE * speed
    return dataclasses.replace(spots, arrivals=np.where(support > _MIN_EVIDENCE, found, np.nan))


def _onsets(spectra: NDArray) -> NDArray:
    """Phases, weighted by how far each bin rises above the windows before it."""
    power = np.abs(spectra) ** 2 + 1e-30
    before = np.maximum(power[:-_PAST], power[1 : 1 - _PAST])
    return spectra[_PAST:] * np.sqrt(power[_PAST:]) / (power[_PAST:] + before)


def _correlations(onsets: list[NDArray]) -> NDArray:
    """[i, j, lag]: the evidence, in standard deviations, that array i hears it that much later than j."""
    shifts = np.rint(np.outer(_SLOPES, _TIMES) * _LAG_RATE).astype(int)
    tracks = (np.arange(-_REACH, _REACH + 1) + shifts[..., None]) % (2 * WINDOW)
    tracks += 2 * WINDOW * np.arange(len(_TIMES))[:, None]
    curves = np.zeros((len(onsets), len(onsets), 2 * _REACH + 1))
    cross = np.zeros((len(_TIMES), WINDOW + 1), np.complex64)
    for i, j in combinations(range(len(onsets)), 2):
        cross[:, BINS] = onsets[i] * onsets[j].conj()
        sums = fft.irfft(cross).ravel()[tracks].sum(1)
        curves[i, j] = sums.max(0) / (sums.std() + 1e-30)
        curves[j, i] = curves[i, j, ::-1]
    return curves


def _agreed_lags(curves: NDArray) -> tuple[NDArray, NDArray]:
    """One lag per array that suits all pairs best, and the mean evidence of each array's pairs."""
    count = len(curves)
    arrays, options = np.arange(count), np.arange(-_REACH, _REACH + 1)
    padded = np.pad(curves, ((0, 0), (0, 0), (_REACH, _REACH)))
    lags = np.where(np.eye(count, dtype=bool), 0, curves.argmax(-1).T - _REACH)  # a start from each array
    for a in np.tile(arrays, 2):
        between = options[:, None] - lags[:, None] + 2 * _REACH
        lags[:, a] = options[padded[a, arrays, between].sum(-1).argmax(1)]
    support = padded[arrays[:, None], arrays, lags[:, :, None] - lags[:, None] + 2 * _REACH].sum(-1)
    best = support.sum(1).argmax()
    return lags[best] - np.median(lags[best]), support[best] / (count - 1)
