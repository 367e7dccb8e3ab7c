"""Clock offsets between arrays, from when the same rises in level reach each of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.rig.model import Rig
from doa_tracking.types import STEP_S, DoaFrame

if TYPE_CHECKING:  # slow to import, and `track` needs only the envelopes
    from doa_tracking.calibration.survey import Heard
    from doa_tracking.calibration.waveforms import Waves

Travel = Sequence[tuple[NDArray, NDArray]]
"""Per array, times on its own clock and how long the sound had travelled by then."""

_HOP_S = 0.005
_MIN_S = 2.0
_MIN_PROMINENCE = 6.5  # standard deviations of the correlation at other lags
_MIN_LEAD = 1.25  # over the best rival, such as the next beat of a rhythm
_PEAK_S = 0.15
_MAX_MOMENT_SHARE = 0.6  # of a match: any one click matches any other, so it takes at least two
_PARTNERS = 3
_SAME_CLOCK_S = 0.025


@dataclass(frozen=True, eq=False)
class Envelope:
    """Log powers shaped (times, bands), NaN where there was no input."""

    start: float
    hop: float
    levels: NDArray


@dataclass(frozen=True, eq=False)
class Clocks:
    offsets: NDArray
    """What to add to each array's stamps, beyond its `time_offset`; 0 where unknown."""
    sigmas: NDArray
    """Infinite where unknown."""
    reference: int
    """The array whose clock is taken as right: the first of the largest group that agrees."""

    def without_travel(self, rig: Rig) -> Clocks:
        """With the sigmas of not knowing which array the talkers were closer to."""
        positions = np.array([array.pose.position for array in rig.arrays])
        apart = np.linalg.norm(positions - positions[self.reference], axis=1) / rig.speed_of_sound
        return Clocks(self.offsets, np.hypot(self.sigmas, apart / 2), self.reference)


def compare_clocks(heard: Sequence[Heard], travel: Travel | None = None) -> Clocks:
    """Without `travel`, each offset is out by the difference in that time: 3 ms per metre."""
    links: dict[int, tuple[float, float]] = {}
    for root in range(min(len(heard), _PARTNERS)):  # the first array may have heard nothing
        if 2 * len(links) < len(heard) + 1 and root not in links:
            links = max(links, _linked(heard, travel, root), key=lambda found: len(found))
    offsets, sigmas = np.zeros(len(heard)), np.full(len(heard), np.inf)
    if len(links) < 2:
        return Clocks(offsets, sigmas, 0)
    linked = sorted(links)
    offsets[linked], sigmas[linked] = np.transpose([links[a] for a in linked])
    agreeing = (np.abs(offsets[linked] - offsets[linked, None]) < _SAME_CLOCK_S).sum(1)
    reference = linked[int(agreeing.argmax())]
    offsets[linked] -= offsets[reference]
    return Clocks(offsets, np.hypot(sigmas, sigmas[reference]), reference)


def _linked(heard: Sequence[Heard], travel: Travel | None, root: int) -> dict[int, tuple[float, float]]:
    """The offset from `root`, and its sigma, of each array that matches it, directly or through another."""
    links, partners = {root: (0.0, 0.0)}, [root]
    for partner in islice(partners, _PARTNERS):
        for a in (a for a in range(len(heard)) if a not in links):
            if found := _lag(heard, travel, partner, a):
                links[a] = links[partner][0] + found[0], float(np.hypot(links[partner][1], found[1]))
                partners.append(a)
    return links


def _lag(
    heard: Sequence[Heard], travel: Travel | None, first: int, second: int
) -> tuple[float, float] | None:
    pair = heard[first], heard[second]
    envelopes = [_of_waves(own.waves) for own in pair if own.waves]
    if len(envelopes) < 2:
        envelopes = [envelope_of_steps([step_levels(frame) for frame in own.frames]) for own in pair]
    return match_envelopes(envelopes[0], envelopes[1], (travel[first], travel[second]) if travel else None)


def match_envelopes(
    first: Envelope, second: Envelope, travel: Travel | None = None
) -> tuple[float, float] | None:
    """What to add to the second's stamps to match the first's, and its sigma."""
    envelopes = first, second
    hop = envelopes[0].hop
    if min(len(envelope.levels) for envelope in envelopes) * hop < _MIN_S:
        return None
    one, other = (_rises(envelope, travel[k] if travel else None) for k, envelope in enumerate(envelopes))
    size = fft.next_fast_len(len(one) + len(other), real=True)
    cross = (fft.rfft(one, size, axis=0) * fft.rfft(other, size, axis=0).conj()).sum(1)
    lags = np.arange(1 - len(other), len(one))
    match = fft.irfft(cross, size)[lags]
    peak = int(match.argmax())
    elsewhere = np.abs(lags - lags[peak]) * hop > _PEAK_S
    overlap = np.minimum(len(one), len(other) + lags) - np.maximum(lags, 0)
    chance = np.std((match / np.sqrt(overlap))[elsewhere]) * np.sqrt(overlap.max())
    if not match[peak] > max(_MIN_PROMINENCE * chance, _MIN_LEAD * match[elsewhere].max()):
        return None
    if _greatest_moment(one, other, lags[peak], hop) > _MAX_MOMENT_SHARE * match[peak]:
        return None
    around = slice(max(peak - 3, 0), peak + 4)
    top = np.maximum(match[around] - 0.5 * match[peak], 0)
    lag = top @ lags[around] / top.sum()
    sigma = hop * np.hypot(0.4, 4 * chance / match[peak])
    return float(lag * hop + envelopes[0].start - envelopes[1].start), float(sigma)


def _greatest_moment(one: NDArray, other: NDArray, lag: int, hop: float) -> float:
    """The most that one short event adds to their correlation at this lag."""
    rows = np.arange(max(lag, 0), min(len(one), len(other) + lag))
    products = (one[rows] * other[rows - lag]).sum(1)
    return float(np.convolve(products, np.ones(2 * round(_PEAK_S / hop) + 1)).max())


def _of_waves(waves: Waves) -> Envelope:
    times = waves.start + np.arange(0, waves.duration, _HOP_S)
    parts = np.array_split(times, 1 + len(times) // 2000)
    power = np.concatenate([(np.abs(waves.spectra(part)) ** 2).sum(0) for part in parts])
    return Envelope(waves.start, _HOP_S, np.log(np.where(power > 1e-24, power, np.nan)))


def step_levels(frame: DoaFrame) -> tuple[float, float, float]:
    """A frame's time and two levels. ODAS gives no level, but the strength of its votes follows it."""
    return (
        frame.t - frame.duration / 2,
        frame.level_db / 4,
        math.log(0.3 + abs(sum(frame.strengths.tolist()))),
    )


def envelope_of_steps(rows: Sequence[tuple[float, ...]] | NDArray) -> Envelope:
    """For directions with no audio, from their `step_levels`."""
    if not len(rows):
        return Envelope(0.0, STEP_S, np.zeros((0, 2)))
    times, *levels = np.array(rows).T
    steps = np.arange(times[0], times[-1] + STEP_S / 2, STEP_S)
    return Envelope(times[0], STEP_S, np.column_stack([np.interp(steps, times, each) for each in levels]))


def _rises(envelope: Envelope, travel: tuple[NDArray, NDArray] | None) -> NDArray:
    """Each band's level over that of the moments before, at the time when the sound set out."""
    levels = envelope.levels.astype(np.float32)
    heard = np.isfinite(levels)
    levels[~heard] = 0
    before = _running_mean(levels, 4, 0)
    rises = np.clip(levels - before, -1, 4) * (_running_mean(~heard, 4, 4) == 0)
    rises -= _running_mean(rises, 10, 10)
    if travel is None:
        return rises
    rows = np.arange(len(rises))
    delays = np.interp(envelope.start + rows * envelope.hop, *travel) / envelope.hop
    whole, part = np.divmod(np.minimum(rows + delays, len(rows) - 1.001), 1)
    part = part[:, None].astype(np.float32)
    return (1 - part) * rises[whole.astype(int)] + part * rises[whole.astype(int) + 1]


def _running_mean(rows: NDArray, before: int, after: int) -> NDArray:
    """With the ends mirrored. scipy.ndimage has this, but its import is a tenth of a short run."""
    sums = np.pad(rows, ((before + 1, after), (0, 0)), "symmetric").cumsum(0, dtype=float)
    return ((sums[before + 1 + after :] - sums[: len(rows)]) / (before + 1 + after)).astype(np.float32)
