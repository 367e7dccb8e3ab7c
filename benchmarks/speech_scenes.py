"""Rooms for listening, drawn from a seed and written as the scenes with known words are."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import soundfile

from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Fan, Flaws, Loudspeaker, Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.signals import dry_signal
from doa_tracking.simulation.simulate import simulate

KINDS = ("far", "pair", "turns", "line", "ambisonic", "passing", "walkers", "fan", "cut_in")
_SECONDS = 14.0
_FLAWS = Flaws(gain_db=0.5, position_m=0.0003)
_PRESETS = {
    "line": "respeaker_flex_linear",
    "ambisonic": "ambix",
    "pair": "respeaker_6mic",
    "fan": "respeaker_6mic",
}


def by_reader(files: Iterable[Path]) -> list[tuple[Path, ...]]:
    """One reader's files have the same name up to its last dash or underscore."""
    readers = defaultdict(list)
    for file in files:
        readers[re.sub(r"[-_][^-_]*$", "", file.name)].append(file)
    return [tuple(own) for own in readers.values()]


def draw(kind: str, seed: int, readers: Sequence[tuple[Path, ...]]) -> Scene:
    """Talkers stand round the middle of the room, 55 to 120 degrees apart, and roughly face it."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    size = rng.uniform([5.5, 5.0, 2.6], [7.5, 6.0, 3.2])
    middle = np.array([*size[:2] / 2, 1.0])
    speech = [readers[k] for k in rng.choice(len(readers), 3, replace=False)]
    count = {"far": 1, "fan": 1, "cut_in": 1, "turns": 3}.get(kind, 2)
    azimuths = rng.uniform(0, 360) + np.cumsum(rng.uniform(55, 120, count))

    def talker(k: int) -> Source:
        reach = 2.3 if kind == "far" else rng.uniform(1.2, 2.0)
        times = np.linspace(0, _SECONDS, 15) if kind in ("passing", "walkers") else np.zeros(1)
        angles = np.radians(azimuths[k]) + times * rng.uniform(0.38, 0.42) / 1.6
        path = middle + np.column_stack([reach * np.cos(angles), reach * np.sin(angles), 0 * times + 0.55])
        turns = ((0.3 + 2.3 * n, 2.3 + 2.3 * n) for n in (k, k + 3))
        spans = tuple(turns) if kind == "turns" else ((3.0 if kind == "cut_in" else 0.5 + k, _SECONDS - 0.3),)
        facing = None if len(times) > 1 else azimuths[k] + 180 + rng.uniform(-40, 40)
        return Source(Motion.through(times, path), speech[k], spans, rng.uniform(-2, 2), facing)

    places = [middle] if kind != "walkers" else size * [[0.1, 0.12, 0.3], [0.9, 0.15, 0.3], [0.5, 0.92, 0.4]]
    # A line cannot tell its two sides apart, so it has both talkers before it.
    yaws = [azimuths.mean() - 90] if kind == "line" else rng.uniform(0, 360, len(places))
    fan = Fan(np.array([-0.2, 0.0, -0.1]), -12.0) if kind == "fan" else None
    own = Loudspeaker(np.array([0.1, 0.0, -0.15]), speech[2], distortion=0.03) if kind == "cut_in" else None
    preset = _PRESETS.get(kind, "respeaker_usb_v2")
    arrays = tuple(
        SceneArray(f"m{k}", preset, Motion.still(place, (0, 0, yaw)), fan, own, _FLAWS)
        for k, (place, yaw) in enumerate(zip(places, yaws, strict=True), 1)
    )
    room = Room(size, rng.uniform(0.5, 0.7) if kind == "far" else rng.uniform(0.25, 0.5))
    sources = tuple(map(talker, range(count)))
    return Scene(room, arrays, sources, _SECONDS, snr_db=rng.uniform(15, 30), diffuse_noise=0.9, seed=seed)


def write_case(scene: Scene, folder: Path) -> Path:
    write_simulation(simulate(scene), folder)
    length = round(scene.duration * scene.sample_rate)
    for k, source in enumerate(scene.sources):
        dry = dry_signal(source, length, scene.sample_rate, np.random.default_rng(0))  # files draw nothing
        soundfile.write(folder / f"talker_{k}.flac", 0.9 * dry / np.abs(dry).max(), scene.sample_rate)
    return folder
