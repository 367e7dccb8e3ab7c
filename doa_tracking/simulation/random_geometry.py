"""Random scenes beyond slow talkers among several arrays: robots, runners, drones and open ground."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source

_RINGS = ("respeaker_usb_v2", "respeaker_6mic", "matrix_voice", "matrix_creator")
_COMPACT = (*_RINGS, "ambix", "ambeo")
_OPEN_GROUND = Room(np.array([400.0, 400.0, 100.0]), 0.0)
_DURATION = 12.0
_CLEARANCE = 0.7  # metres that talkers keep from each other and from arrays
_TRIES = 100


@dataclass(frozen=True, eq=False)
class _Layout:
    room: Room
    arrays: Sequence[SceneArray]
    motions: Sequence[Motion]
    needs_bounds: bool = False
    hums: bool = False


def random_geometry(kind: str, seed: int, *, speech_files: Sequence[Path] = ()) -> Scene:
    """A scene of one of the `KINDS`.

    In one in three, poses are wrong by 3 cm and 1.5°. In half of the rooms, talkers face one way.
    """
    rng = np.random.default_rng([seed, 7, list(KINDS).index(kind)])
    layout = KINDS[kind](rng)
    files, count = [Path(speech_files[k]) for k in rng.permutation(len(speech_files))], len(layout.motions)
    sources = [
        Source(motion, "fan") if layout.hums else _talker(motion, files[k::count], count, rng)
        for k, motion in enumerate(layout.motions)
    ]
    by_hand = rng.random() < 1 / 3
    if rng.random() < 0.5 and layout.room is not _OPEN_GROUND:
        sources = [replace(source, facing_deg=rng.uniform(-180, 180)) for source in sources]
    return Scene(
        layout.room,
        tuple(replace(array, name=f"m{k + 1}") for k, array in enumerate(layout.arrays)),
        tuple(sources),
        _DURATION,
        snr_db=round(rng.uniform(12, 30), 1),
        diffuse_noise=float(rng.choice([0.0, 0.8])),
        seed=seed,
        bounds=layout.needs_bounds or (layout.room is not _OPEN_GROUND and rng.random() < 0.5),
        position_error=0.03 * by_hand,
        rotation_error_deg=1.5 * by_hand,
    )


def _one_array(rng: Generator) -> _Layout:
    """On a table, with a talker who circles it, or on the ceiling and perhaps not stated as upside down."""
    room = _room(rng)
    middle = room.size[:2] / 2 + rng.uniform(-0.3, 0.3, 2)
    if rng.random() < 0.3:
        array = _array(rng, (*middle, room.size[2] - 0.05), _RINGS, roll=float(rng.choice([0, 180])))
        return _Layout(room, [array], _people(rng, room, [array], 2), needs_bounds=True)
    array = _array(rng, (*middle, rng.uniform(0.7, 1.1)))
    if rng.random() < 0.5:
        return _Layout(room, [array], _people(rng, room, [array], 3))
    radii = np.full(2, rng.uniform(0.8, 1.6))
    return _Layout(
        room, [array], [_laps(rng, (*middle, rng.uniform(1.4, 1.8)), radii, rng.uniform(0.6, 1.8))]
    )


def _close_arrays(rng: Generator) -> _Layout:
    """Two arrays 0.1 to 1.2 m apart, as on one robot or one table."""
    room, kind = _room(rng), (str(rng.choice(_COMPACT)),)
    centre = np.append(rng.uniform(1.3, room.size[:2] - 1.3), rng.uniform(0.7, 1.1))
    half = np.exp(rng.uniform(np.log(0.05), np.log(0.6))) * from_angles(rng.uniform(0, np.pi), 0.0)
    arrays = [_array(rng, centre + side * half, kind) for side in (-1, 1)]
    return _Layout(room, arrays, _people(rng, room, arrays, 2))


def _robot(rng: Generator) -> _Layout:
    """One ring that drives, stops and turns among people who stand or walk."""
    room = _room(rng)
    route = _route(rng, room, rng.uniform(0.5, 1.1), rng.uniform(0.3, 0.8), margin=0.8)
    yaw = np.cumsum(rng.uniform(-90, 90, len(route.times)))
    array = SceneArray("", str(rng.choice(_RINGS)), replace(route, rpy_deg=np.outer(yaw, (0, 0, 1))))
    return _Layout(room, [array], _people(rng, room, [array], 2))


def _pair(rng: Generator) -> _Layout:
    """Two microphones, on a wall or on a head that turns to and fro."""
    room, half = _room(rng), rng.uniform(0.04, 0.09)
    pair, height = Microphones.omni([(0, half, 0), (0, -half, 0)]), rng.uniform(1.2, 1.6)
    on_wall = rng.random() < 0.5
    if on_wall:
        x = float(rng.choice([0.1, room.size[0] - 0.1]))
        motion = Motion.still((x, room.size[1] * rng.uniform(0.3, 0.7), height))
    else:
        times = np.arange(0, _DURATION + 0.1, 0.1)
        yaw = rng.uniform(-180, 180) + rng.uniform(25, 60) * np.sin(rng.uniform(0.7, 1.3) * times)
        place = np.append(room.size[:2] / 2 + rng.uniform(-0.5, 0.5, 2), height)
        motion = Motion(times, np.tile(place, (len(times), 1)), np.outer(yaw, (0, 0, 1)))
    array = SceneArray("", pair, motion)
    return _Layout(room, [array], _people(rng, room, [array], 1, walking=0.0), needs_bounds=on_wall)


def _walls(rng: Generator) -> _Layout:
    """Talkers who go right up to the walls, in a room that may be dry."""
    room = _room(rng)
    room = replace(room, rt60=0.0) if rng.random() < 0.3 else room
    arrays = _around(rng, room, int(rng.integers(2, 5)), _COMPACT)
    return _Layout(room, arrays, _people(rng, room, arrays, 2, margin=0.3))


def _built_in(rng: Generator) -> _Layout:
    """Wide pairs high on the walls of a live room, and perhaps a wide ring on its ceiling."""
    room = replace(_room(rng), rt60=round(rng.uniform(0.4, 0.8), 2))
    (width, depth, top), z, half = room.size, rng.uniform(1.7, 2.2), rng.uniform(0.1, 0.16)
    x, y = width * rng.uniform(0.3, 0.7, 2), depth * rng.uniform(0.3, 0.7, 2)
    pair = Microphones.omni([(-half, 0, 0), (half, 0, 0)])
    spots = [(x[0], 0.02, 0), (width - 0.02, y[0], 90), (x[1], depth - 0.02, 0), (0.02, y[1], 90)]
    arrays = [SceneArray("", pair, Motion.still((*spot, z), (0, 0, yaw))) for *spot, yaw in spots]
    if rng.random() < 0.4:
        ring = Microphones.omni(rng.uniform(0.12, 0.25) * from_angles(np.arange(6) * np.pi / 3, 0.0))
        arrays[2:] = [SceneArray("", ring, Motion.still((x[1], y[1], top - 0.02), (180, 0, 0)))]
    return _Layout(room, arrays, _people(rng, room, arrays, 3, walking=0.2), needs_bounds=True)


def _runner(rng: Generator) -> _Layout:
    """Laps of a hall at 1.5 to 4 m/s, round or with sharp corners."""
    room = Room(rng.uniform((10, 8, 3.5), (15, 11, 5)).round(2), round(rng.uniform(0.3, 0.7), 2))
    half = room.size[:2] / 2
    laps = _laps(rng, (*half, 1.6), half - 2.2, rng.uniform(1.5, 4.0), corners=int(rng.choice([4, 40])))
    return _Layout(room, _around(rng, room, int(rng.integers(4, 7)), _COMPACT), [laps])


def _drone(rng: Generator) -> _Layout:
    """A machine that flies at up to 15 m/s over arrays 8 to 30 m apart."""
    spacing, speed = rng.uniform(8, 30), rng.uniform(2, 15)
    arrays, times = _on_the_ground(rng, spacing), np.arange(0, _DURATION + 0.1, 0.1)
    radii = np.append(rng.uniform(0.7, 1.5, 2) * max(spacing, 1.5 * speed), rng.uniform(0, 4))
    phases = times[:, None] * speed / radii.max() * rng.uniform(0.6, 0.9, 3) + rng.uniform(0, 2 * np.pi, 3)
    centre = np.append(_OPEN_GROUND.size[:2] / 2, rng.uniform(8, 20))
    return _Layout(_OPEN_GROUND, arrays, [Motion.through(times, centre + radii * np.sin(phases))], hums=True)


def _far_voice(rng: Generator) -> _Layout:
    """A voice 10 to 100 m from arrays that are 1 to 30 m apart."""
    spacing, distance = np.exp(rng.uniform(np.log((1, 10)), np.log((30, 100))))
    place = np.append(_OPEN_GROUND.size[:2] / 2, 1.7) + distance * from_angles(rng.uniform(0, 2 * np.pi), 0.0)
    return _Layout(_OPEN_GROUND, _on_the_ground(rng, spacing), [Motion.still(place)])


KINDS: dict[str, Callable[[Generator], _Layout]] = {
    "one_array": _one_array,
    "close_arrays": _close_arrays,
    "robot": _robot,
    "pair": _pair,
    "walls": _walls,
    "built_in": _built_in,
    "runner": _runner,
    "drone": _drone,
    "far_voice": _far_voice,
}


def _room(rng: Generator) -> Room:
    return Room(rng.uniform((4.5, 4.0, 2.5), (8.5, 7.0, 3.3)).round(2), round(rng.uniform(0.2, 0.6), 2))


def _array(
    rng: Generator, place: Sequence[float] | NDArray, kinds: Sequence[str] = _COMPACT, roll: float = 0.0
) -> SceneArray:
    return SceneArray("", str(rng.choice(kinds)), Motion.still(place, (roll, 0, rng.uniform(-180, 180))))


def _around(rng: Generator, room: Room, count: int, kinds: Sequence[str]) -> list[SceneArray]:
    half = room.size[:2] / 2
    turns = 2 * np.pi * (rng.random() + (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count)
    spots = half + (half - 0.9) * from_angles(turns, 0.0)[:, :2] * rng.uniform(0.7, 1.0, (count, 1))
    return [
        _array(rng, (*spot, room.size[2] - 0.3), kinds, roll=180.0)
        if rng.random() < 0.25
        else _array(rng, (*spot, rng.uniform(0.7, 1.1)), kinds)
        for spot in spots
    ]


def _on_the_ground(rng: Generator, spacing: float) -> list[SceneArray]:
    count = int(rng.integers(3, 5))
    spots = (
        0.6 * spacing * from_angles(2 * np.pi * (np.arange(count) + rng.uniform(0, 0.4, count)) / count, 0)
    )
    return [_array(rng, spot + np.append(_OPEN_GROUND.size[:2] / 2, 1.3)) for spot in spots]


def _people(
    rng: Generator,
    room: Room,
    arrays: Sequence[SceneArray],
    most: int,
    walking: float = 0.5,
    margin: float = 0.6,
) -> list[Motion]:
    """One to `most` people, clear of the arrays and of each other if that can be had."""
    times, taken = np.arange(0, _DURATION, 0.1), [array.motion for array in arrays]

    def clearance(motion: Motion) -> float:
        others = np.array([other.positions_at(times) for other in taken])
        return min(float(np.linalg.norm(others - motion.positions_at(times), axis=-1).min()), _CLEARANCE)

    for _ in range(int(rng.integers(1, most + 1))):
        speed = rng.uniform(0.4, 1.4) if rng.random() < walking else 0.0
        height = rng.uniform(1.45 if speed else 1.1, 1.8)
        taken.append(max((_route(rng, room, height, speed, margin) for _ in range(_TRIES)), key=clearance))
    return taken[len(arrays) :]


def _route(rng: Generator, room: Room, height: float, speed: float, margin: float) -> Motion:
    """Straight from spot to spot, with a stop at some. At no speed, one spot."""
    times, spots = [0.0], [rng.uniform(margin, room.size[:2] - margin)]
    while speed and times[-1] < _DURATION:
        spots.append(rng.uniform(margin, room.size[:2] - margin))
        times.append(times[-1] + float(np.linalg.norm(spots[-1] - spots[-2])) / speed)
        if rng.random() < 0.4:
            spots.append(spots[-1])
            times.append(times[-1] + rng.uniform(1, 3))
    return Motion.through(times, np.column_stack([spots, np.full(len(spots), height)]))


def _laps(rng: Generator, centre: Sequence[float], radii: NDArray, speed: float, corners: int = 40) -> Motion:
    turns = np.pi / 4 + 2 * np.pi * (rng.integers(corners) + np.arange(8 * corners)) / corners
    spots = centre + np.append(radii, 0) * from_angles(rng.choice([-1, 1]) * turns, 0.0)
    lengths = np.linalg.norm(np.diff(spots, axis=0), axis=1)
    return Motion.through(np.append(0, np.cumsum(lengths)) / speed, spots)


def _talker(motion: Motion, files: Sequence[Path], talkers: int, rng: Generator) -> Source:
    spans, t = [], rng.uniform(0.3, 1.5 * talkers)
    while t < _DURATION - 0.5:
        spans.append((t, min(t + rng.uniform(2, 6), _DURATION)))
        t = spans[-1][1] + rng.uniform(0.5, 1.3 * talkers)
    return Source(motion, tuple(files) or "voice", tuple(spans), rng.uniform(-3, 3))
