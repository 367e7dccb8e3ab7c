"""How well tracks follow the truth."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

from doa_tracking.io.tables import read_table, to_table
from doa_tracking.types import TrackSet

CUTOFF_M = 1.0
MAX_AGE_S = 0.11
_CHI2_95 = np.array([np.nan, 3.841, 5.991, 7.815])  # by degrees of freedom

Table: TypeAlias = str | Path | NDArray | Iterable[TrackSet]
"""A CSV file, what `read_table` makes of one, or a tracker's steps."""


@dataclass(frozen=True)
class Score:
    """Distances are in metres. A figure with nothing to average over is None."""

    recall: float | None
    """The share of (active source, time) pairs that have a track."""
    precision: float | None
    """The share of (track, time) pairs that lie on a source, sounding or pausing."""
    rmse: float | None
    """Over the active sources that have a track."""
    rmse_all: float | None
    """From each active source to the nearest track, however far."""
    gospa: float | None
    """The mean over time of GOSPA with c = 1 m, p = 2 and α = 2 (Rahmathullah, García-Fernández and
    Svensson). A pausing source and the track on it cost nothing."""
    id_switches: int
    """How often a source's track changed with no pause in between."""
    first_detection_s: float | None
    """The mean time from a source's first sound to its first track, over those that get one."""
    missed_sources: int
    """How many sources sound and never get a track."""
    coverage: float | None
    """The share of the errors in `rmse` that lie in the track's 95% region."""
    region_m: float | None
    """The median radius of those regions, as that of a ball of the same volume."""


def as_table(source: Table) -> NDArray:
    """The rows in order of time."""
    if isinstance(source, (str, Path)):
        return read_table(source)
    rows = source if isinstance(source, np.ndarray) else to_table(source)
    return rows[np.argsort(rows["t"], kind="stable")]


def positions(rows: NDArray) -> NDArray:
    return np.column_stack([rows[axis] for axis in "xyz"])


def score(truth: Table, tracks: Table) -> Score:
    """Score tracks against the truth.

    At each time in the truth, sources are paired one to one with tracks within 1 m. A track counts with
    its latest row, if that is at most 0.11 s old. Rows with only a direction do not count.

    Parameters
    ----------
    truth, tracks : path, structured ndarray or iterable of TrackSet
        A CSV file with `t,id,x,y,z` in seconds and metres, and optionally `active`; the same rows as an
        array; or a tracker's steps. With steps, the 95% region is the ellipsoid of each covariance. A
        table only has `sigma_m`, so there it is a ball.

    Returns
    -------
    Score
        Recall, precision, the errors in metres, and the other figures of `doa-tracking evaluate`.

    Raises
    ------
    UserError
        If a file cannot be read as such a table.
    """
    truth = as_table(truth)
    truth = truth[np.isfinite(truth["x"])]
    tracks, covariances = _with_covariances(tracks)
    active, sources_at, tracks_at = truth["active"].astype(bool), positions(truth), positions(tracks)

    partner = np.full(len(truth), -1)  # for each row of the truth, its row of the tracks
    nearest = np.full(len(truth), np.nan)
    gospa, shown = [], 0
    for sources, latest in _moments(truth, tracks):
        distances = np.linalg.norm(sources_at[sources, None] - tracks_at[latest], axis=-1)
        s, k = linear_sum_assignment(np.minimum(distances, CUTOFF_M))
        close = distances[s, k] < CUTOFF_M
        s, k = s[close], k[close]
        partner[sources[s]] = latest[k]
        if len(latest):
            nearest[sources] = distances.min(axis=1)
        shown += len(latest)
        sounding = active[sources[s]]
        unpaired = active[sources].sum() - sounding.sum() + len(latest) - len(k)
        gospa.append(np.sqrt(np.sum(distances[s, k][sounding] ** 2) + unpaired * CUTOFF_M**2 / 2))
    if not len(truth):  # an empty room: every track is a ghost
        shown = len(tracks)

    found = active & (partner >= 0)
    errors = sources_at[found] - tracks_at[partner[found]]
    inside, radii = _regions(errors, covariances[partner[found]])
    track_ids = np.append(tracks["id"], 0)[partner]
    per_source = [truth["id"] == source for source in np.unique(truth["id"][active])]
    times = truth["t"]
    delays = [times[own & found][0] - times[own & active][0] for own in per_source if found[own].any()]
    return Score(
        recall=_mean(found[active]),
        precision=float(np.sum(partner >= 0) / shown) if shown else None,
        rmse=_rms(np.linalg.norm(errors, axis=1)),
        rmse_all=_rms(nearest[active & np.isfinite(nearest)]),
        gospa=_mean(gospa),
        id_switches=sum(_switches(active[own], found[own], track_ids[own]) for own in per_source),
        first_detection_s=_mean(delays),
        missed_sources=len(per_source) - len(delays),
        coverage=_mean(inside),
        region_m=float(np.median(radii)) if len(radii) else None,
    )


def _with_covariances(tracks: Table) -> tuple[NDArray, NDArray]:
    """The rows that have a position, in order of time, and each one's covariance or NaN."""
    if isinstance(tracks, (str, Path, np.ndarray)):
        rows = as_table(tracks)
        sigma = rows["sigma_m"] if "sigma_m" in (rows.dtype.names or ()) else np.full(len(rows), np.nan)
        covariances = sigma[:, None, None] ** 2 / 3 * np.eye(3)
    else:
        steps = sorted(tracks, key=lambda step: step.t)
        rows = to_table(steps)
        covariances = np.reshape([k.covariance[:3, :3] for step in steps for k in step.tracks], (-1, 3, 3))
    placed = np.isfinite(rows["x"])
    return rows[placed], covariances[placed]


def _moments(truth: NDArray, tracks: NDArray) -> Iterator[tuple[NDArray, NDArray]]:
    """For each time in the truth, the indices of its rows and of each current track's latest row."""
    times, firsts, counts = np.unique(truth["t"], return_index=True, return_counts=True)
    oldest = np.searchsorted(tracks["t"], times - MAX_AGE_S, "right")
    newest = np.searchsorted(tracks["t"], times + 1e-6, "right")
    ids = tracks["id"].tolist()
    for first, count, start, stop in zip(firsts, counts, oldest, newest, strict=True):
        latest = {ids[row]: row for row in range(start, stop)}
        yield np.arange(first, first + count), np.array([latest[k] for k in sorted(latest)], int)


def _switches(active: NDArray, found: NDArray, track_ids: NDArray) -> int:
    utterance = np.cumsum(~active)[found]
    return int(np.sum((np.diff(track_ids[found]) != 0) & (np.diff(utterance) == 0)))


def _regions(errors: NDArray, covariances: NDArray) -> tuple[NDArray, NDArray]:
    """Whether each error is in its 95% region, and the region's radius. A plane's region is an ellipse."""
    stated = np.trace(covariances, axis1=1, axis2=2) > 0
    variances, axes = np.linalg.eigh(covariances[stated])
    free = variances > 1e-6 * variances[:, -1:]
    variances = np.where(free, variances, 1.0)
    along = np.einsum("ni,nij->nj", errors[stated], axes)
    limit = _CHI2_95[free.sum(axis=1)]
    inside = np.sum(free * along**2 / variances, axis=1) <= limit
    return inside, np.sqrt(limit * variances.prod(axis=1) ** (1 / free.sum(axis=1)))


def _mean(values: ArrayLike) -> float | None:
    values = np.asarray(values)
    return float(values.mean()) if values.size else None


def _rms(values: NDArray) -> float | None:
    return float(np.sqrt(np.mean(values**2))) if values.size else None
