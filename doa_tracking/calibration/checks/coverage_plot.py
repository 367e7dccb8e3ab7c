"""A picture of a rig: its arrays and microphones, and how well it can place a talker across the floor."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.evaluation.plots import new_figure
from doa_tracking.geometry import Pose, unit
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import read_tum
from doa_tracking.types import Ambiguity

_SIGMA = np.radians(3.0)
_FLATTEST = 0.25  # a flat array's error towards its axis, and a line's, grow at most by its inverse
_HEIGHT_M, _HEIGHT_SIGMA_M = 1.5, 0.3
_MARGIN_M, _CELLS = 2.0, 120
_LEVELS_M = (0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0)
_MAX_PANELS = 12
_AXIS_COLOURS = ("tab:red", "tab:green")


def expected_error(rig: Rig, points: NDArray) -> NDArray:
    """The root-mean-square error in x and y at `points`, if each still array's direction is 3° off.

    This is the Cramér-Rao bound. It knows nothing of ghosts, or of a talker too far away to hear.
    """
    information = np.zeros((*points.shape, 3)) + 1e-9 * np.eye(3)
    information[..., 2, 2] += _HEIGHT_SIGMA_M**-2 if rig.source_height is None else 1e6
    still = [array for array in rig.arrays if not array.moves]
    for array in still if len(still) > 1 else ():
        ambiguity = array.microphones.ambiguity if array.microphones else Ambiguity.MIRROR
        axis = array.pose.rotation @ (array.microphones.axis if array.microphones else (0.0, 0.0, 1.0))
        offsets = points - array.pose.position
        along = np.abs(unit(offsets) @ axis)[..., None]
        around = unit(np.cross(axis, offsets))
        slant = {Ambiguity.MIRROR: along, Ambiguity.CONE: np.sqrt(np.abs(1 - along**2))}.get(ambiguity, 1.0)
        towards = np.cross(unit(offsets), around) * np.maximum(slant, _FLATTEST)
        spread = _SIGMA * np.maximum(np.linalg.norm(offsets, axis=-1, keepdims=True), 0.1)
        for tangent in (towards,) if ambiguity is Ambiguity.CONE else (towards, around):
            information += (tangent / spread)[..., :, None] * (tangent / spread)[..., None, :]
    covariance = np.linalg.inv(information)
    return np.sqrt(np.abs(covariance[..., 0, 0] + covariance[..., 1, 1]))


def plot_rig(path: Path, rig: Rig) -> None:
    shown = [array for array in rig.arrays if array.microphones][:_MAX_PANELS]
    rows = min(max(len(shown), 2), 3)
    columns = -(-len(shown) // rows)
    figure = new_figure(path, (8 + 2.3 * columns, 6.8))
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=[3.5] + [1] * columns)
    _draw_floor(figure, figure.add_subplot(grid[:, 0]), rig)
    for k, array in enumerate(shown):
        _draw_microphones(figure.add_subplot(grid[k % rows, 1 + k // rows]), array)
    figure.savefig(path)


def _route(array: ArrayConfig) -> list[Pose]:
    """Nothing for an array that only tf2 can place."""
    if array.poses is None:
        return [] if array.frame else [array.pose]
    trajectory = read_tum(array.poses)
    poses = (trajectory.at(t) for t in np.linspace(trajectory.times[0], trajectory.times[-1], 200))
    return [pose @ array.pose for pose in poses if pose]


def _draw_floor(figure: Any, axes: Any, rig: Rig) -> None:
    routes = {array.name: route for array in rig.arrays if (route := _route(array))}
    places = np.array([pose.position for route in routes.values() for pose in route] or [np.zeros(3)])
    low, high = places.min(0) - _MARGIN_M, places.max(0) + _MARGIN_M
    if rig.bounds:
        low, high = rig.bounds.min, rig.bounds.max
    height = float(np.clip(_HEIGHT_M, low[2], high[2])) if rig.source_height is None else rig.source_height
    x, y = np.meshgrid(*np.linspace(low[:2], high[:2], _CELLS).T)
    if sum(not array.moves for array in rig.arrays) > 1:
        errors = expected_error(rig, np.stack([x, y, np.full_like(x, height)], axis=-1))
        colours = [
            "#ffffe5",
            "#f7fcb9",
            "#d9f0a3",
            "#addd8e",
            "#7fcdbb",
            "#6baed6",
            "#8c96c6",
            "#9e7bb5",
            "0.6",
        ]
        bands = axes.contourf(x, y, errors, _LEVELS_M, colors=colours, extend="max")
        figure.colorbar(bands, ax=axes, label="error to expect in x and y (m)", shrink=0.8)
        axes.set_title(f"A talker at {height:g} m, with the still arrays' directions 3° off")
    else:
        axes.set_title("No map of errors: that takes two arrays with a fixed `position`")
    if rig.bounds:
        axes.plot(np.array([low, high])[[0, 1, 1, 0, 0], 0], np.array([low, high])[[0, 0, 1, 1, 0], 1], "k")
    for name, route in routes.items():
        axes.plot(*np.array([pose.position[:2] for pose in route]).T, "k:", marker="o", markevery=[0])
        _draw_axes(axes, route[0], 0.08 * (high - low)[:2].max())
        label = f"{name}, {route[0].position[2]:.1f} m high"
        away = -14 if route[0].rotation[1, :2].sum() > 0 else 14  # from the arrows
        axes.annotate(
            label, route[0].position[:2], (0, away), textcoords="offset points", ha="center", va="center"
        )
    axes.use_sticky_edges = False
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")


def _draw_axes(axes: Any, pose: Pose, length: float) -> None:
    for name, colour, axis in zip("xy", _AXIS_COLOURS, pose.rotation.T, strict=False):
        start, tip = pose.position[:2], pose.position[:2] + length * axis[:2]
        axes.annotate("", tip, start, arrowprops={"arrowstyle": "->", "color": colour}, annotation_clip=False)
        axes.text(*(start + 1.15 * (tip - start)), name, color=colour, ha="center", va="center")


def _apart(spots: NDArray) -> bool:
    gaps = np.linalg.norm(spots[:, None, :2] - spots[:, :2], axis=-1)[np.triu_indices(len(spots), 1)]
    return bool(gaps.min() > 0.05 * np.ptp(spots, axis=0).max())


def _draw_microphones(axes: Any, array: ArrayConfig) -> None:
    """From above, as on the floor plan. An ambisonic channel stands where its lobe points."""
    microphones = array.microphones
    assert microphones is not None
    spots = microphones.positions if microphones.aperture else unit(microphones.patterns[:, 1:])
    spots = spots @ array.pose.rotation.T
    spots = spots[:, :2] + (0.0 if _apart(spots) else 0.4) * spots[:, 2:]  # at a slant, if one hides another
    reach = 1.35 * np.linalg.norm(spots, axis=1).max()
    _draw_axes(axes, Pose(np.zeros(3), array.pose.rotation), 0.45 * reach)
    for spot, channel in zip(spots, array.channels, strict=True):
        box = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "alpha": 0.8}
        axes.text(*spot, str(channel), ha="center", va="center", fontsize="small", bbox=box)
    upward = array.pose.rotation[2, 2]
    facing = "z up" if upward > 0.5 else "z down" if upward < -0.5 else "on its side"
    axes.set_title(f"{array.name}: channels, {facing}", fontsize="medium")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[], aspect="equal")
