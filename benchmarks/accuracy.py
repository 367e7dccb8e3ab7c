"""The default estimator and tracker on the reference scenes, on real clips, and in random rooms."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.data import data_folder, speech_files
from benchmarks.tables import show
from doa_tracking import offline
from doa_tracking.evaluation.metrics import Score, score
from doa_tracking.geometry import to_angles, wrap
from doa_tracking.io.audio_files import open_files
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.scene import Scene
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import TrackSet

TARGETS = {
    "measured_room": (0.95, 0.95, "rmse", 0.25),
    "turn_taking": (0.93, 0.95, "rmse", 0.15),
    "robot": (0.55, 0.95, "rmse", 0.20),
    "respeaker_room": (0.85, 0.90, "rmse", 0.35),
    "three_talkers": (0.80, 0.85, "rmse", 0.45),
    "foa_triangle": (0.92, 0.95, "rmse_all", 0.50),
    "foa_line": (0.90, 0.95, "rmse_all", 0.55),
}
ROOM_SEEDS = range(200, 240)
"""The defaults were tuned on seeds below 200, and the reliability network on seeds from 1000."""


def tracked(rig: Rig) -> list[TrackSet]:
    return [TrackSet(step.t, step.tracks) for step in offline.track_recording(rig, open_files(rig))]


def scene_score(folder: Path) -> Score:
    return score(folder / "truth.csv", tracked(load_rig(folder / "rig.yaml")))


def simulated_score(scene: Scene) -> Score:
    with tempfile.TemporaryDirectory() as folder:
        return scene_score(write_simulation(simulate(scene), Path(folder)).parent)


@dataclass(frozen=True, eq=False)
class Clip:
    name: str
    track_count: int
    errors_deg: NDArray
    """(rows, sources): from each row of the tracks to each source's azimuth."""
    covered: NDArray
    """Per source, the share of the clip in which a track is within 10° of it."""


def real_clips(data: Path) -> Iterator[Clip]:
    folder = data / "recordings" / "respeaker"
    for path in sorted(folder.glob("*.flac")):
        steps = tracked(load_rig(folder / "rig.yaml", audio={"mic": path}))
        labels = np.radians([float(azimuth) for azimuth in re.findall(r"a(\d+)e", path.stem)])
        rows = np.reshape([(s.t, k.id, to_angles(k.direction)[0]) for s in steps for k in s.tracks], (-1, 3))
        errors = np.degrees(np.abs(wrap(rows[:, 2:] - labels)))
        covered = np.array([len(set(rows[near, 0])) / len(steps) for near in (errors < 10).T])
        yield Clip(path.stem, len(set(rows[:, 1])), errors, covered)


def clip_totals(clips: Iterable[Clip]) -> tuple[int, int, float]:
    """Sources found, sources in all, and the share of rows over 20° from every source."""
    covered, nearest = map(
        np.concatenate, zip(*((c.covered, c.errors_deg.min(1)) for c in clips), strict=True)
    )
    return int((covered >= 0.25).sum()), len(covered), float((nearest > 20).mean())


def scene_rows(data: Path) -> Iterator[list[object]]:
    for name, (recall, precision, measure, error) in TARGETS.items():
        result = scene_score(data / "scenes" / name)
        yield [
            name,
            f"{result.recall:.2f} ({recall:.2f})",
            f"{result.precision:.2f} ({precision:.2f})",
            f"{measure} {getattr(result, measure):.2f} ({error:.2f})",
            result.id_switches,
            result.coverage,
            result.region_m,
        ]


def room_rows(scenes: list[Scene], scores: list[Score]) -> Iterator[list[object]]:
    higher_is_better = ("recall", "precision", "coverage")
    for name in (*higher_is_better, "region_m", "rmse", "gospa", "id_switches", "first_detection_s"):
        values = np.array([getattr(result, name) for result in scores], float)
        worst = int(np.nanargmin(values) if name in higher_is_better else np.nanargmax(values))
        scene = scenes[worst]
        where = (
            f"RT60 {scene.room.rt60:.2f} s, SNR {scene.snr_db:.0f} dB,"
            f" {len(scene.arrays)} arrays, {len(scene.sources)} talkers"
        )
        yield [name, np.nanmean(values), *np.nanpercentile(values, (10, 50, 90)), values[worst], where]


def main() -> None:
    if data := data_folder():
        header = ("scene", "recall", "precision", "error, m", "id switches", "in 95% region", "its radius, m")
        show("Reference scenes (targets in brackets)", header, scene_rows(data))
        clips = list(real_clips(data))
        found, sources, astray = clip_totals(clips)
        alone = [clip for clip in clips if len(clip.covered) == 1]
        rows = [
            ("sources with a track within 10° for a quarter of the clip", f"{found} of {sources}", "16"),
            ("rows over 20° from every source", f"{astray:.1%}", "10%"),
            ("most tracks in a one-talker clip", max(clip.track_count for clip in alone), "1"),
            ("their largest error", f"{max(clip.errors_deg.max() for clip in alone):.1f}°", "5°"),
        ]
        show("Real ReSpeaker clips", ("figure", "measured", "target"), rows)
    else:
        print("Set DOA_TRACKING_DATA for the reference scenes, the real clips and real speech.")
    scenes = [random_scene(seed, speech_files=speech_files()) for seed in ROOM_SEEDS]
    scores = [simulated_score(scene) for scene in scenes]
    header = ("figure", "mean", "10%", "median", "90%", "worst", "worst room")
    show(f"{len(scenes)} random rooms", header, room_rows(scenes, scores))
    empty = [result for scene, result in zip(scenes, scores, strict=True) if not scene.sources]
    print(
        f"\nRooms with no talker: {len(empty)}; with a track: {sum(r.precision is not None for r in empty)}."
    )


if __name__ == "__main__":
    main()
