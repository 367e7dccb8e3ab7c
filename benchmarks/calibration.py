"""How well `calibrate` finds poses and clocks, and `check` faults: python -m benchmarks.calibration"""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from benchmarks.data import data_folder, speech_files
from benchmarks.tables import show
from doa_tracking import offline
from doa_tracking.calibration.checks.all_checks import check
from doa_tracking.calibration.poses.estimation import Calibration, Request, calibrate
from doa_tracking.calibration.poses.pose_variables import YAW, Layout, yawed
from doa_tracking.calibration.survey import survey
from doa_tracking.evaluation.metrics import score
from doa_tracking.geometry import Pose, angle_between, unit, wrap
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.recording import Recording
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.scene import Motion, Scene, Source
from doa_tracking.simulation.simulate import simulate

Rng = np.random.Generator
Row = tuple[object, ...]

STARTS = 5
WALKS, FAULTY_ROOMS, SOUND_ROOMS = range(40, 50), range(200, 206), range(500, 540)
"""Seeds that the commands were not tuned on."""


def walk_scene(seed: int, duration: float, lines: bool) -> Scene:
    """A random room with four still arrays and an exact rig, where one person walks about and talks."""
    rooms = (random_scene(1000 * seed + k, duration=1.0) for k in range(1000, 2000))
    scene = next(
        room
        for room in rooms
        if len(room.arrays) == 4
        and not room.arrays[-1].fan
        and lines == any(not isinstance(array.layout, str) for array in room.arrays)
    )
    rng, files = np.random.default_rng(seed), speech_files()
    heights = rng.uniform(1.45, 1.75) + rng.normal(0, 0.03, 60)
    stops = np.column_stack([rng.uniform(0.8, scene.room.size[:2] - 0.8, (60, 2)), heights])
    times = np.cumsum([0, *np.linalg.norm(np.diff(stops, axis=0), axis=1)]) / rng.uniform(0.5, 0.9)
    talker = Source(Motion.through(times, stops), tuple(rng.permutation(np.array(files))) or "voice")
    exact = {"position_error": 0.0, "rotation_error_deg": 0.0, "source_height": None}
    return dataclasses.replace(scene, sources=(talker,), duration=duration, **exact)


def simulated(scenes: Sequence[Scene]) -> Iterator[Rig]:
    """Each array's sample clock runs up to 50 ppm fast or slow."""
    for scene in scenes:
        simulation, rng = simulate(scene), np.random.default_rng(scene.seed)
        for name, samples in simulation.audio.items():
            simulation.audio[name] = signal.resample(
                samples, round(len(samples) * (1 + rng.uniform(-5e-5, 5e-5)))
            )
        with tempfile.TemporaryDirectory() as folder:
            yield load_rig(write_simulation(simulation, Path(folder)))


def misplaced(
    array: ArrayConfig, turn: float = 0.0, shift: NDArray | float = 0.0, late: float = 0.0
) -> ArrayConfig:
    pose = Pose(array.pose.position + shift, yawed(np.array([turn]))[0] @ array.pose.rotation)
    return dataclasses.replace(array, pose=pose, time_offset=late)


def calibrated(
    rig: Rig, arrays: Iterable[ArrayConfig], lates: NDArray, request: Request
) -> tuple[Rig, Calibration]:
    """From the guessed `arrays`, with each one's stamps late by `lates`."""
    rig = dataclasses.replace(rig, arrays=tuple(arrays))
    files, late = open_files(rig), {array.name: own for array, own in zip(rig.arrays, lates, strict=True)}
    blocks = (dataclasses.replace(block, t=block.t + late[block.array]) for block in files)
    result = calibrate(rig, survey(rig, Recording(lambda: blocks, files.poses)), files.poses, request)
    mended = (dataclasses.replace(a, time_offset=a.time_offset + late[a.name]) for a in result.arrays(rig))
    return dataclasses.replace(rig, arrays=tuple(mended)), result


def _lates(rig: Rig, rng: Rng) -> NDArray:
    return np.append(0, rng.uniform(-0.3, 0.3, len(rig.arrays) - 1))


def yaw_rows(data: Path) -> Iterator[Row]:
    for name, separate in product(("foa_triangle", "respeaker_room"), (False, True)):
        folder, rng = data / "scenes" / name, np.random.default_rng(0)
        rigs = [rig := load_rig(folder / "rig.yaml")]
        for _ in range(STARTS):
            guess = [misplaced(array, rng.uniform(-np.pi, np.pi)) for array in rig.arrays]
            rigs.append(calibrated(rig, guess, separate * _lates(rig, rng), Request())[0])
        worst = max(np.abs(wrap(Layout.of(new).yaws - Layout.of(rig).yaws)).max() for new in rigs)
        scores = [score(folder / "truth.csv", offline.track_recording(own, open_files(own))) for own in rigs]
        errors = np.array([(own.rmse, own.rmse_all) for own in scores], float)
        figures = np.array([errors[0], errors[1:].max(0)]).T.ravel()
        yield name, "separate" if separate else "one", np.degrees(worst), *figures


def walk_errors(rig: Rig, rng: Rng) -> dict[str, NDArray]:
    """From any yaws and clocks up to 0.3 s off; with all but the first array 1 m off too; and tilted 15°."""
    true, lates = Layout.of(rig), _lates(rig, rng)
    turns, shifts = rng.uniform(-np.pi, np.pi, 4), unit(rng.normal(size=(4, 3)))
    new, yaws = calibrated(rig, map(misplaced, rig.arrays, turns), lates, Request())
    offsets = np.array([array.time_offset for array in new.arrays])
    guesses = [rig.arrays[0], *list(map(misplaced, rig.arrays, turns, shifts))[1:]]
    distance = float(np.linalg.norm(true.positions[0] - true.positions[1]))
    placed = calibrated(rig, guesses, lates, Request(distance=(0, 1, distance)))[1].after
    misses = (placed.positions - true.positions)[1:]
    tilts = [Pose.from_rpy_deg((0, 0, 0), 15 * _across(rng)) for _ in rig.arrays]
    tilted = [dataclasses.replace(a, pose=a.pose @ tilt) for a, tilt in zip(rig.arrays, tilts, strict=True)]
    levelled = calibrated(rig, tilted, lates, Request(tilt=True))[1].after
    turned = np.abs(wrap(yaws.after.yaws - true.yaws))
    return {
        "yaw (°)": np.degrees(turned),
        "yaw over its sigma": (turned / yaws.sigmas[:, YAW])[yaws.determined[:, YAW]],
        "time offset (ms)": 1000 * np.abs(offsets - offsets[0])[1:],
        "tilt (°)": np.degrees(angle_between(levelled.rotations[..., 2], true.rotations[..., 2])),
        "position (m)": np.linalg.norm(misses, axis=1),
        "position in x and y (m)": np.linalg.norm(misses[:, :2], axis=1),
    }


def walk_rows() -> Iterator[Row]:
    for lines in (False, True):
        rng = np.random.default_rng(1)
        errors = [walk_errors(rig, rng) for rig in simulated([walk_scene(k, 60, lines) for k in WALKS])]
        for name in (name for name in errors[0] if not (lines and "tilt" in name)):  # lines keep their tilt
            figures = np.percentile(np.concatenate([room[name] for room in errors]), [50, 90, 100])
            yield "some lines" if lines else "no lines", name, *figures


def _in_sound(change: Callable[[NDArray, int, int, Rng], NDArray]) -> Callable[..., tuple[Rig, Recording]]:
    """A fault that replaces channel i by `change(samples, i, another channel, rng)`."""

    def spoil(rig: Rig, a: int, rng: Rng) -> tuple[Rig, Recording]:
        recording, (i, j) = open_files(rig), rng.permutation(rig.arrays[a].channels)[:2]
        blocks = list(recording)
        own = [block.samples for block in blocks if block.array == rig.arrays[a].name]
        changed = change(np.concatenate(own), i, j, rng)
        for samples, part in zip(own, np.split(changed, np.cumsum([len(s) for s in own])), strict=False):
            samples[:, i] = part
        return rig, dataclasses.replace(recording, read=lambda: iter(blocks))

    return spoil


def _in_rig(change: Callable[[ArrayConfig, Rng], ArrayConfig]) -> Callable[..., tuple[Rig, Recording]]:
    def spoil(rig: Rig, a: int, rng: Rng) -> tuple[Rig, Recording]:
        wrong = tuple(change(array, rng) if k == a else array for k, array in enumerate(rig.arrays))
        return dataclasses.replace(rig, arrays=wrong), open_files(rig)

    return spoil


def _shuffled(array: ArrayConfig, rng: Rng) -> ArrayConfig:
    while (channels := tuple(rng.permutation(array.channels).tolist())) == array.channels:
        pass
    return dataclasses.replace(array, channels=channels)


def _overturned(array: ArrayConfig, rng: Rng) -> ArrayConfig:
    """About y, so that a line along x changes too."""
    return dataclasses.replace(array, pose=array.pose @ Pose.from_rpy_deg((0, 0, 0), (0, 180, 0)))


def _across(rng: Rng) -> NDArray:
    return np.append(unit(rng.normal(size=2)), 0.0)


FAULTS = {
    "dead channel": _in_sound(lambda x, i, j, rng: 1e-4 * x[:, i].std() * rng.normal(size=len(x))),
    "noise-only channel": _in_sound(lambda x, i, j, rng: x[:, i].std() * rng.normal(size=len(x))),
    "duplicated channel": _in_sound(lambda x, i, j, rng: x[:, j]),
    "clipped channel": _in_sound(lambda x, i, j, rng: np.clip(x[:, i], *np.percentile(x[:, i], [1, 99]))),
    "inverted channel": _in_sound(lambda x, i, j, rng: -x[:, i]),
    "shuffled channels": _in_rig(_shuffled),
    "upside down": _in_rig(_overturned),
    "yaw 20° to 30° off": _in_rig(lambda a, rng: misplaced(a, rng.choice([-1, 1]) * rng.uniform(0.35, 0.52))),
    "yaw 30° to 180° off": _in_rig(lambda a, rng: misplaced(a, rng.uniform(0.52, 2 * np.pi - 0.52))),
    "position 1.5 m off": _in_rig(lambda a, rng: misplaced(a, shift=1.5 * _across(rng))),
    "clock 0.05 to 2 s off": _in_rig(
        lambda a, rng: misplaced(a, late=rng.choice([-1, 1]) * 0.05 * 40 ** rng.random())
    ),
}


def fault_outcome(rig: Rig, recording: Recording, a: int) -> list[bool]:
    """Whether the array is named; whether another is; whether a rig line is given; and whether it mends."""
    verdicts = check(rig, recording)
    named = [bool(verdict.findings) for verdict in verdicts]
    offered = named[a] and all(finding.mended for finding in verdicts[a].findings)
    mended = dataclasses.replace(rig, arrays=tuple(verdict.mended for verdict in verdicts))
    sound = offered and not any(verdict.findings for verdict in check(mended, recording))
    return [named[a], sum(named) > named[a], offered, sound]


def fault_rows() -> Iterator[Row]:
    rng, outcomes = np.random.default_rng(2), {name: [] for name in FAULTS}
    for rig in simulated([walk_scene(k, 20, k % 2 == 1) for k in FAULTY_ROOMS]):
        for name, spoil in FAULTS.items():
            a = int(rng.integers(4))
            outcomes[name].append(fault_outcome(*spoil(rig, a, rng), a))
    return ((name, *np.sum(rows, axis=0)) for name, rows in outcomes.items())


def alarm_rows(data: Path | None) -> Iterator[Row]:
    scenes = [random_scene(seed, speech_files=speech_files()) for seed in SOUND_ROOMS]
    groups = {"random rooms with talkers": simulated([scene for scene in scenes if scene.sources])}
    if data:
        clips = data / "recordings" / "respeaker"
        groups["reference scenes"] = map(load_rig, data.glob("scenes/*/rig.yaml"))
        groups["ReSpeaker clips"] = (
            load_rig(clips / "rig.yaml", audio={"mic": c}) for c in clips.glob("*.flac")
        )
    for name, rigs in groups.items():
        alarms = [any(verdict.findings for verdict in check(rig, open_files(rig))) for rig in rigs]
        yield name, len(alarms), sum(alarms)


def main() -> None:
    if data := data_folder():
        errors = [f"{error}, {rig} rig (m)" for error in ("rmse", "rmse_all") for rig in ("true", "new")]
        show(
            f"Worst of {STARTS} starts with any yaws",
            ["scene", "clocks", "yaw error (°)", *errors],
            yaw_rows(data),
        )
    show(f"{len(WALKS)} walks of 60 s each", ["arrays", "error of", "median", "90%", "worst"], walk_rows())
    outcomes = ["fault", "found", "another array blamed", "rig line given", "it mends"]
    show(f"Faults in {len(FAULTY_ROOMS)} rooms", outcomes, fault_rows())
    show("False alarms", ["sound rigs", "checked", "with a finding"], alarm_rows(data))


if __name__ == "__main__":
    main()
