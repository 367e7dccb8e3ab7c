"""A robust bundle adjustment: the arrays' poses and the talkers' places that best explain the sound.

Gauss-Newton on Student's t errors, with the places eliminated by the Schur complement.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from doa_tracking.calibration.poses.clock_offsets import Travel
from doa_tracking.calibration.poses.cost_terms import UNKNOWNS, all_rows
from doa_tracking.calibration.poses.grid_search import NEAREST_M, SourcePositions, angular_residuals, locate
from doa_tracking.calibration.poses.mean_directions import MeanDirections
from doa_tracking.calibration.poses.pose_variables import (
    BEND,
    CLOCK,
    DRIFT,
    HEIGHT,
    POSITION,
    TILT,
    VALUES,
    YAW,
    Layout,
)
from doa_tracking.geometry import wrap
from doa_tracking.rig.model import Rig

HELD, FREE = 1e-4, 3.0
"""Prior sigmas, in metres or radians, of a value that is not to move and of one that is unknown."""

_NARROWING = np.array([1.0, 1.0, 0.7, 0.5, 0.35, 0.2, 0.1, 0.0, 0.0, 0.0])
_SAME_PLACE = np.radians(12)
_REPEATED = 0.3  # the share of an error's variance that comes again whenever someone speaks from there
_SLACK = np.radians(2)
_SPOT_COST = 4.0  # in log-likelihood: about the number of places that a room offers
_BENDS = np.array([[0, 0.08, 0, 0], [0.08, 0, 0, 0], [0, 0.03, 0, 0]])  # by `Ambiguity`
_BEND_SIGMAS = np.array([[0.06, 0.08, 0.015, 0.015], [0.07, HELD, 0.01, 0.01], [0.015, 0.06, HELD, HELD]])
_DAMPING = np.array([25.0] * 3 + [2.0] * (VALUES - 3))
_LONGEST_STEP_M = 0.7
_TAPE_SIGMA_M = 0.003


@dataclass(frozen=True, eq=False)
class Prior:
    centre: Layout
    sigmas: NDArray
    """Shaped as the layout's values."""
    distance: tuple[int, int, float] | None = None
    """Two arrays, and the measured distance between them."""

    @classmethod
    def stated(cls, rig: Rig, layout: Layout, seen: MeanDirections) -> Prior:
        """The rig as it stands, as exact as a tape measure and a level eye make it."""
        kinds = seen.mirror + 2 * seen.cone
        sigmas = np.full_like(layout.values, HELD)
        sigmas[:, TILT], sigmas[:, YAW], sigmas[:, POSITION] = np.radians(1.5), np.radians(2), 0.03
        sigmas[:, BEND], sigmas[:, CLOCK], sigmas[:, DRIFT] = _BEND_SIGMAS[kinds], FREE, 0.02
        sigmas[HEIGHT] = 100.0 if rig.source_height is None else 0.1
        return cls(layout.with_values(np.s_[:, BEND], _BENDS[kinds]), sigmas)

    def with_sigma(self, where: Any, sigma: float) -> Prior:
        sigmas = self.sigmas.copy()
        sigmas[where] = sigma
        return dataclasses.replace(self, sigmas=sigmas)

    def departures(self, layout: Layout) -> NDArray:
        """In sigmas."""
        changes = layout.values - self.centre.values
        changes[:, YAW] = wrap(changes[:, YAW])
        return changes / self.sigmas


@dataclass(frozen=True, eq=False)
class Fit:
    layout: Layout
    spots: SourcePositions
    sigmas: NDArray
    """The uncertainty of each of the layout's values."""
    score: float
    """The log-likelihood of the sightings over that of chance. Fits to the same sightings compare by it."""
    errors: NDArray
    """(windows, arrays): the angle from the best sighting to the nearest spot; NaN with no sighting."""
    hits: NDArray
    """(windows, arrays): whether that angle is small for such a sighting."""

    @property
    def residuals(self) -> NDArray:
        """Each array's median error; NaN with no sighting."""
        return np.ma.median(np.ma.masked_invalid(self.errors), axis=0).filled(np.nan)

    def travel(self, seen: MeanDirections, offsets: NDArray, speed: float) -> Travel | None:
        """Of each window's main talker, for sightings that were made with `offsets`."""
        windows, first = np.unique(self.spots.windows, return_index=True)
        origins = self.layout.placed(seen)[0][windows]
        delays = np.linalg.norm(self.spots.points[first, None] - origins, axis=-1) / speed
        travel = [(seen.times[windows] - offset, own) for offset, own in zip(offsets, delays.T, strict=True)]
        return travel if len(windows) else None


def adjust(rig: Rig, seen: MeanDirections, start: Layout, prior: Prior, blurs_deg: Sequence[float]) -> Fit:
    """Improve `start`. For each blur, from wide to narrow, the talkers are located anew."""
    for blur_deg in blurs_deg:
        spots = locate(rig, seen, start, np.radians(blur_deg))
        if len(spots.points) and rig.source_height is None:
            start = start.with_values(HEIGHT, np.median(spots.points[:, 2]))
        fit = settle(rig, seen, start, spots, prior, blur_deg)
        start = fit.layout
    return fit


def hold(rig: Rig, seen: MeanDirections, layout: Layout) -> Fit:
    """How well the sightings fit these very poses."""
    prior = Prior.stated(rig, layout, seen).with_sigma(np.s_[:, : POSITION.stop], HELD)
    return adjust(rig, seen, layout, prior, (5,))


def settle(
    rig: Rig, seen: MeanDirections, layout: Layout, spots: SourcePositions, prior: Prior, blur_deg: float
) -> Fit:
    """Improve a layout and its spots, while the errors that count as good narrow from `blur_deg`."""
    for step, widening in enumerate(np.radians(blur_deg) * _NARROWING):
        spots = _rematched(seen, layout, spots, widening) if step > 1 else spots
        layout, spots, information = _step(rig, seen, layout, spots, prior, widening)
    sigmas = np.sqrt(np.abs(np.diag(np.linalg.inv(information)))).reshape(-1, VALUES)
    return Fit(layout, spots, sigmas, *_judge(seen, layout, spots, prior))


def _gains(seen: MeanDirections, spots: SourcePositions, arcs: NDArray, widening: float = 0.0) -> NDArray:
    """How much likelier each spot makes each sighting than chance does, as a logarithm."""
    sigmas = np.hypot(seen.sigmas[spots.windows], widening)
    peak = np.where(seen.cone[:, None], 1 / sigmas[..., 1], 0.25 / sigmas.prod(-1))
    return np.log1p(seen.quality[spots.windows] * peak / (1 + ((arcs / sigmas) ** 2).sum(-1) / 4) ** 3)


def _rematched(
    seen: MeanDirections, layout: Layout, spots: SourcePositions, widening: float
) -> SourcePositions:
    """Give each spot its best sighting per array, and each sighting to one spot."""
    gains = _gains(seen, spots, angular_residuals(seen, layout, spots), widening)
    best = np.zeros(seen.quality.shape)
    np.maximum.at(best, spots.windows, gains)
    # The first spot of a window has the widest support, and keeps what it explains nearly as well.
    gains[gains < 0.5 * best[spots.windows]] = 0
    chosen = np.where(gains.max(-1) > 0.05, gains.argmax(-1), -1)
    for back in (1, 2):
        same = (spots.windows[back:] == spots.windows[:-back])[:, None]
        chosen[back:][same & (chosen[back:] == chosen[:-back])] = -1
    kept = (chosen >= 0).sum(1) > 1
    return SourcePositions(spots.windows[kept], spots.points[kept], chosen[kept], spots.arrivals[kept])


def _step(
    rig: Rig, seen: MeanDirections, layout: Layout, spots: SourcePositions, prior: Prior, widening: float
) -> tuple[Layout, SourcePositions, NDArray]:
    """One damped step, and the information matrix of the values."""
    information, gradient = _prior_terms(layout, prior)
    count = len(spots.points)
    if not count:
        return layout, spots, information
    rows, weights = all_rows(rig, seen, layout, spots, widening), novelty(seen, spots)
    by_spot = rows.by_spot.reshape(count, -1, UNKNOWNS)
    inverse = np.linalg.inv(by_spot.swapaxes(1, 2) @ by_spot + np.diag([0.1, 0.1, 0.1, 1e-3]))
    pull = np.einsum("nki,nk->ni", by_spot, rows.errors.reshape(count, -1))
    coupling = (rows.by_value.swapaxes(2, 3) @ rows.by_spot).reshape(count, -1, UNKNOWNS)
    reduced = weights[:, None, None] * coupling @ inverse
    weighted = rows.by_value * weights[:, None, None, None]
    information += block_diag(*(weighted.swapaxes(2, 3) @ rows.by_value).sum(0))
    information -= np.tensordot(reduced, coupling, ((0, 2), (0, 2)))
    gradient += np.einsum("naki,nak->ai", weighted, rows.errors).ravel()
    gradient -= np.einsum("nvi,ni->v", reduced, pull)

    change = -np.linalg.solve(information + np.diag(np.resize(_DAMPING, len(gradient))), gradient)
    moves = -(inverse @ (pull + change @ coupling)[..., None])[:, :3, 0]
    moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True) / _LONGEST_STEP_M, 1.0)
    return (
        dataclasses.replace(layout, values=layout.values + change.reshape(-1, VALUES)),
        dataclasses.replace(spots, points=spots.points + moves),
        information,
    )


def novelty(seen: MeanDirections, spots: SourcePositions, repeated: float = _REPEATED) -> NDArray:
    """Each spot's weight. A place's reflections bend its directions alike each time: repeats add little.

    If all of an error is `repeated`, the weights add up to the number of places.
    """
    angles = spots.pick(seen.angles[spots.windows])
    # A flat array's elevation is too noisy to tell places apart.
    telling = np.where(seen.cone, angles[..., 1], angles[..., 0])
    phasors = np.exp(1j * telling) * (spots.chosen >= 0)
    shared = np.abs(phasors) @ np.abs(phasors).T
    apart = 2 - 2 * (phasors @ phasors.conj().T).real / np.maximum(shared, 0.5)
    return 1 / (1 + repeated * (np.exp(-apart / _SAME_PLACE**2).sum(1) - 1))


def _prior_terms(layout: Layout, prior: Prior) -> tuple[NDArray, NDArray]:
    information = np.diag(prior.sigmas.ravel() ** -2.0)
    gradient = (prior.departures(layout) / prior.sigmas).ravel()
    if prior.distance:
        first, second, metres = prior.distance
        between = layout.positions[first] - layout.positions[second]
        length = max(float(np.linalg.norm(between)), 1e-6)
        row = np.zeros_like(layout.values)
        row[first, POSITION], row[second, POSITION] = between / length, -between / length
        information += np.outer(row, row) / _TAPE_SIGMA_M**2
        gradient += row.ravel() * (length - metres) / _TAPE_SIGMA_M**2
    return information, gradient


def _judge(
    seen: MeanDirections, layout: Layout, spots: SourcePositions, prior: Prior
) -> tuple[float, NDArray, NDArray]:
    arcs = angular_residuals(seen, layout, spots)
    gains = (spots.pick(_gains(seen, spots, arcs)) * (spots.chosen >= 0)).sum(1)
    ranges = np.linalg.norm(spots.points[:, None] - layout.placed(seen)[0][spots.windows], axis=-1)
    gains *= np.minimum(ranges.min(1) / NEAREST_M, 1.0)
    score = np.maximum(gains - _SPOT_COST, 0).sum() - (prior.departures(layout) ** 2).sum() / 2
    errors = np.full(seen.quality.shape[:2], np.pi / 2)
    np.minimum.at(errors, spots.windows, np.linalg.norm(arcs[:, :, 0], axis=-1))
    hits = np.zeros(errors.shape, bool)
    close = np.linalg.norm(arcs[:, :, 0] / np.hypot(seen.sigmas[spots.windows, :, 0], _SLACK), axis=-1) < 2.5
    np.logical_or.at(hits, spots.windows, close)
    sighted = seen.quality[..., 0] > 0
    return float(score), np.where(sighted, errors, np.nan), hits & sighted
