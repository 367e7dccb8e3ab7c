"""Pictures of tracks."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError, pip_command
from doa_tracking.evaluation.metrics import Table, as_table, positions
from doa_tracking.geometry import to_angles, wrap
from doa_tracking.io.messages.markers.shapes import track_colour
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import read_tum

_FORMATS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
_MAX_POINTS = 4000
_MAX_IN_LEGEND = 12


def new_figure(path: str | Path, size: tuple[float, float]) -> Any:
    """A matplotlib figure that can be saved to `path`, with no display."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise UserError(f"cannot draw {Path(path).name}. End the name with one of {', '.join(_FORMATS)}.")
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise UserError(f"plots need matplotlib. Install it: {pip_command('matplotlib')}") from error
    return Figure(figsize=size, dpi=110, constrained_layout=True)


def plot_tracks(path: str | Path, rig: Rig | None, tracks: Table, truth: Table | None = None) -> None:
    """Draw the room from above, and each coordinate over time: angles, for direction-only tracks."""
    figure = new_figure(path, (12, 5.5))
    tracks = as_table(tracks)
    truth = tracks[:0] if truth is None else as_table(truth)
    placed = np.isfinite(tracks["x"])
    columns = ["x", "y", "z"] if placed.any() or placed.all() else []
    columns += [] if placed.all() else ["azimuth_deg", "elevation_deg"]

    grid = figure.add_gridspec(len(columns), 2)
    plan = figure.add_subplot(grid[:, 0])
    _draw_series(plan, "x", "y", tracks, truth)
    if rig:
        _draw_rig(plan, rig)
        truth = _with_angles(truth, rig.arrays[0])
        _draw_rays(plan, rig.arrays[0], tracks[~placed])
    plan.set(xlabel="x (m)", ylabel="y (m)", title="From above" if len(tracks) else "No tracks")
    plan.set_aspect("equal", adjustable="datalim")
    handles, labels = plan.get_legend_handles_labels()
    if handles:
        plan.legend(handles[:_MAX_IN_LEGEND], labels[:_MAX_IN_LEGEND], fontsize="small", loc="upper right")

    if not placed.all():
        centre = _mean_azimuth(tracks[~placed])
        tracks, truth = _around(tracks, centre), _around(truth, centre)
    axes = None
    for row, column in enumerate(columns):
        axes = figure.add_subplot(grid[row, 1], sharex=axes)
        _draw_series(axes, "t", column, tracks, truth)
        axes.set_ylabel(column.replace("_deg", " (°)") if "_deg" in column else f"{column} (m)")
        low, high = axes.get_ylim()
        margin = max((20.0 if "_deg" in column else 1.0) - (high - low), 0.0) / 2
        axes.set_ylim(low - margin, high + margin)
        axes.set_title("Over time; faint while silent" if row == 0 else "")
        axes.set_xlabel("t (s)" if column == columns[-1] else "")
    figure.savefig(path)


def _by_id(rows: NDArray) -> Iterator[tuple[int, NDArray]]:
    for identity in np.unique(rows["id"]):
        own = rows[rows["id"] == identity]
        yield int(identity), own[:: 1 + len(own) // _MAX_POINTS]


def _draw_series(axes: Any, across: str, up: str, tracks: NDArray, truth: NDArray) -> None:
    for index, (_, rows) in enumerate(_by_id(truth)):
        _draw_points(axes, rows, across, up, "0.75", 7, "truth" if index == 0 else None)
    for identity, rows in _by_id(tracks):
        _draw_points(axes, rows, across, up, track_colour(identity), 2.5, f"track {identity}")
    axes.grid(alpha=0.3)


def _draw_points(
    axes: Any, rows: NDArray, across: str, up: str, colour: object, size: float, label: str | None
) -> None:
    loud, silent = rows[rows["active"] != 0], rows[rows["active"] == 0]
    style = {"color": colour, "markeredgewidth": 0}
    axes.plot(silent[across], silent[up], "o", markersize=size / 2, alpha=0.4, **style)
    axes.plot(loud[across], loud[up], "o", markersize=size, label=label, **style)


def _draw_rig(plan: Any, rig: Rig) -> None:
    if rig.bounds:
        (left, front, _), (right, back, _) = rig.bounds.min, rig.bounds.max
        plan.plot([left, right, right, left, left], [front, front, back, back, front], color="0.3")
    for array in rig.arrays:
        if array.frame:  # only tf2 knows where it is
            continue
        route = read_tum(array.poses).positions if array.poses else array.pose.position[None]
        plan.plot(route[:, 0], route[:, 1], "k:", marker="^", markevery=[0], markersize=8)
        plan.annotate(array.name, route[0, :2], xytext=(6, 6), textcoords="offset points")


def _draw_rays(plan: Any, array: ArrayConfig, tracks: NDArray) -> None:
    """Each direction-only track's mean azimuth, as an arrow whose length means nothing."""
    if array.moves:
        return
    for identity, rows in _by_id(tracks):
        heading = _mean_azimuth(rows)
        colour = track_colour(identity)
        plan.quiver(*array.pose.position[:2], np.cos(heading), np.sin(heading), color=colour, scale=4)
        plan.update_datalim(array.pose.position[:2] + np.array([[-2], [2]]))


def _mean_azimuth(rows: NDArray) -> float:
    return float(np.angle(np.nansum(np.exp(1j * np.radians(rows["azimuth_deg"])))))


def _around(rows: NDArray, centre: float) -> NDArray:
    """Azimuths within half a turn of `centre`, so that a source behind the array is one line."""
    rows = rows.copy()
    rows["azimuth_deg"] = np.degrees(centre + wrap(np.radians(rows["azimuth_deg"]) - centre))
    return rows


def _with_angles(truth: NDArray, array: ArrayConfig) -> NDArray:
    """The truth with the angles under which a still array sees it."""
    if array.moves or not np.isnan(truth["azimuth_deg"]).all():
        return truth
    truth = truth.copy()
    truth["azimuth_deg"], truth["elevation_deg"] = np.degrees(
        to_angles(positions(truth) - array.pose.position)
    )
    return truth
