"""Whether the default estimator's strengths are probabilities, and its sigmas honest, on real sound."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import doa_tracking as dt
from benchmarks.data import data_folder
from benchmarks.tables import show
from doa_tracking.evaluation.metrics import positions
from doa_tracking.geometry import basis_about, from_angles, sphere_points, unit
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame

GROUPS = {
    "living room, measured responses": ("cases/*/dirha_*",),
    "other measured responses": (
        "scenes/measured_room",
        "cases/*/leuven_*",
        "cases/*/nao_*",
        "cases/*/surrey_*",
    ),
    "recordings": tuple(f"cases/*/{name}_*" for name in ("aira", "av16", "eigenmike", "sisec", "walker")),
}
EDGES = (0.15, 0.25, 0.4, 0.6, 0.8, 1.0)
# The squared errors, in sigmas, within which the tracker's error model has 68% and 95% of right votes:
# for a line's one angle, and for two.
INNER, OUTER = {True: 0.49, False: 1.54}, {True: 2.64, False: 6.94}
ANYWHERE = sphere_points(300)


def squared_errors(frame: DoaFrame, towards: NDArray, azimuth_only: bool = False) -> NDArray:
    """(votes, directions): in the votes' sigmas, and up to what the array cannot know."""
    basis = basis_about(frame.axis)
    votes, others = frame.directions @ basis.T, unit(towards) @ basis.T
    heights = [np.arcsin(each[:, 2].clip(-1, 1)) for each in (votes, others)]
    heights = list(map(np.abs, heights)) if frame.ambiguity is Ambiguity.MIRROR else heights
    squares = ((heights[0][:, None] - heights[1]) / frame.sigmas[:, 1:]) ** 2
    if frame.ambiguity is Ambiguity.CONE:
        return squares
    chords = 2 - 2 * unit(votes[:, :2]) @ unit(others[:, :2]).T
    around = chords * np.outer(np.cos(heights[0]), np.cos(heights[1])) / frame.sigmas[:, :1] ** 2
    return around if azimuth_only else squares + around


def judged(frame: DoaFrame, towards: NDArray, azimuth_only: bool) -> NDArray:
    """Per vote: its strength; and for the inner and the outer region, whether that holds a source, and how
    often it would by chance."""
    one = frame.ambiguity is Ambiguity.CONE or azimuth_only
    own, chance = (squared_errors(frame, each, azimuth_only) for each in (towards, ANYWHERE))
    columns = [frame.strengths]
    for limit in (INNER[one], OUTER[one]):
        columns += [(own < limit).any(1), 1 - (chance >= limit).mean(1) ** len(towards)]
    return np.column_stack(columns)


def votes_in(folder: Path) -> NDArray:
    """Rows of `judged`. A source counts while it is active, and for a step on either side."""
    rig, truth = (
        dt.load_rig(folder / "rig.yaml"),
        np.genfromtxt(folder / "truth.csv", delimiter=",", names=True),
    )
    arrays, pose_of, rows = {array.name: array for array in rig.arrays}, rig_poses(rig), [np.zeros((0, 5))]
    truth = truth[truth["active"] == 1]
    for frame in dt.directions(rig):
        near = truth[np.abs(truth["t"] - frame.t + STEP_S / 2) < 1.6 * STEP_S]
        near, array = near[np.unique(near["id"], return_index=True)[1]], arrays[frame.array]
        if not len(frame.strengths) or not (pose := pose_of(array, frame.t - STEP_S / 2)):
            continue
        if placed := np.isfinite(truth["x"]).all():
            towards = (positions(near) - pose.position) @ pose.rotation
            towards -= array.microphones.centre
        else:
            angles = np.radians([near["azimuth_deg"], np.nan_to_num(near["elevation_deg"])])
            towards = from_angles(*angles) @ pose.rotation
        rows.append(judged(frame, towards, not placed and frame.ambiguity is not Ambiguity.CONE))
    return np.concatenate(rows)


def table(votes: NDArray) -> Iterator[tuple[str, int, float, float, float]]:
    """Per class of strength: the count, the mean strength, the share that is right, and the share of those
    within the region that should hold 68%. Both shares are corrected for hits by chance."""
    classes = np.digitize(votes[:, 0], EDGES[1:-1])
    for k in np.unique(classes):
        strength, inner, inner_chance, outer, outer_chance = votes[classes == k].mean(0)
        right = (outer - outer_chance) / (0.95 * (1 - outer_chance))
        covered = (inner - inner_chance) / (1 - inner_chance) / max(right, 1e-9)
        yield f"{EDGES[k]} to {EDGES[k + 1]}", int((classes == k).sum()), strength, right, covered


def group_votes(data: Path, name: str) -> NDArray:
    return np.concatenate(
        [votes_in(folder) for pattern in GROUPS[name] for folder in sorted(data.glob(pattern))]
    )


def main() -> None:
    if not (data := data_folder()):
        print("Set DOA_TRACKING_DATA for the votes on real sound.")
        return
    header = ("strength", "votes", "mean strength", "right", "of those, within the 68% region")
    for name in GROUPS:
        show(f"Votes: {name}", header, table(group_votes(data, name)))
