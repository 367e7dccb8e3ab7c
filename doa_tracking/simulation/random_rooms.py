"""Random rooms, to tune and judge trackers on more than a handful of scenes."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.realism import disturbed, roughened
from doa_tracking.simulation.scene import Fan, Motion, Room, Scene, SceneArray, Source

_RINGS = ("respeaker_usb_v2", "respeaker_xvf3800", "respeaker_6mic", "matrix_voice", "minidsp_uma8")
_SPHERES = ("ambix", "ambeo", "zoom_h3vr")
_LINE = Microphones.omni([(x, 0.0, 0.0) for x in (-0.06, -0.02, 0.02, 0.06)])
_TALKER_ODDS = (0.08, 0.22, 0.32, 0.23, 0.15)
_CLEARANCE = 0.6  # metres that talkers keep from each other and from arrays
_TRIES = 200


def random_scene(
    seed: int, *, speech_files: Sequence[Path] = (), duration: float = 15.0, realistic: bool = False
) -> Scene:
    """Draw a room with RT60 0.2 to 0.8 s, SNR 5 to 30 dB, 2 to 6 arrays of mixed kinds and 0 to 4 talkers.

    The rig's poses are wrong by 5 cm and 3°. Two rigs in three have `bounds`, one in four has
    `source_height`, and in one in four an array rides on a robot with a fan.

    Parameters
    ----------
    seed : int
        The same seed gives the same scene.
    speech_files : sequence of Path, optional
        Dry speech for the talkers. Without any, they have the synthetic voice.
    duration : float, optional
        In seconds.
    realistic : bool, optional
        Keep the layout and make it harder: talkers who face one way, flawed arrays, and other sounds.

    Returns
    -------
    Scene
        The room, its arrays and its sources. No audio is made yet.
    """
    rng = np.random.default_rng([seed, 5])
    room = Room(rng.uniform((4.5, 4.0, 2.5), (9.0, 7.0, 3.5)).round(2), round(rng.uniform(0.2, 0.8), 2))
    height = round(rng.uniform(1.2, 1.7), 2) if rng.random() < 0.25 else None
    snr_db, bounds, has_robot = round(rng.uniform(5, 30), 1), rng.random() < 2 / 3, rng.random() < 0.25
    count, talkers = int(rng.integers(2, 7)), int(rng.choice(len(_TALKER_ODDS), p=_TALKER_ODDS))
    turns = rng.random() + (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    arrays = [_fixed_array(f"m{k + 1}", room, 2 * np.pi * turn, rng) for k, turn in enumerate(turns)]
    if has_robot:
        arrays[-1] = _robot(arrays[-1].name, room, duration, rng)

    files = [Path(speech_files[k]) for k in np.random.default_rng([seed, 6]).permutation(len(speech_files))]
    sources: list[Source] = []
    for k in range(talkers):
        taken = [array.motion for array in arrays] + [source.motion for source in sources]
        motion = _talker_motion(room, height, duration, taken, rng)
        sound = tuple(files[k::talkers] or files) or "voice"
        sources.append(Source(motion, sound, _spans(duration, talkers, rng), rng.uniform(-3, 3)))
    scene = Scene(
        room,
        tuple(arrays),
        tuple(sources),
        duration,
        snr_db=snr_db,
        diffuse_noise=float(rng.choice([0.0, 0.8])),
        seed=seed,
        bounds=bounds,
        source_height=height,
        position_error=0.05,
        rotation_error_deg=3.0,
    )
    return disturbed(roughened(scene)) if realistic else scene


def _fixed_array(name: str, room: Room, bearing: float, rng: np.random.Generator) -> SceneArray:
    """Where people put arrays: lines at a wall, rings on a table or the ceiling, spheres on a stand."""
    half = room.size[:2] / 2
    heading = from_angles(bearing, 0.0)[:2]
    outward = heading / np.abs(heading).max()
    kind = rng.random()
    if kind < 0.2:
        yaw = (90 if abs(outward[0]) == 1 else 0) + rng.uniform(-10, 10)
        position = [*(half + outward * (half - 0.4)), rng.uniform(1.0, 1.8)]
        return SceneArray(name, _LINE, Motion.still(position, (0, 0, yaw)))
    x, y = half + outward * (half - rng.uniform(0.6, 1.3))
    yaw = rng.uniform(-180, 180)
    if kind < 0.6:
        z, roll = (room.size[2] - 0.3, 180) if rng.random() < 0.3 else (rng.uniform(0.7, 1.0), 0)
        return SceneArray(name, str(rng.choice(_RINGS)), Motion.still((x, y, z), (roll, 0, yaw)))
    return SceneArray(
        name, str(rng.choice(_SPHERES)), Motion.still((x, y, rng.uniform(1.0, 2.2)), (0, 0, yaw))
    )


def _robot(name: str, room: Room, duration: float, rng: np.random.Generator) -> SceneArray:
    """A ring that drives an ellipse, facing forwards, with a fan behind and below it."""
    half = room.size[:2] / 2
    radii = (half - 0.7) * rng.uniform(0.7, 1.0)
    times = np.arange(0, duration + 0.25, 0.25)
    angle = rng.uniform(0, 2 * np.pi) + times * rng.uniform(0.2, 0.5) / radii.mean()
    floor = half + radii * from_angles(angle, 0.0)[:, :2]
    yaw = np.degrees(np.unwrap(np.arctan2(radii[1] * np.cos(angle), -radii[0] * np.sin(angle))))
    positions = np.column_stack([floor, np.full(len(times), rng.uniform(0.5, 1.0))])
    fan = Fan(0.25 * from_angles(rng.uniform(2.2, 4.1), rng.uniform(-0.6, -0.1)), rng.uniform(-26, -14))
    motion = Motion(times, positions, np.outer(yaw, (0, 0, 1)))
    return SceneArray(name, "respeaker_6mic", motion, fan)


def _talker_motion(
    room: Room, height: float | None, duration: float, taken: list[Motion], rng: np.random.Generator
) -> Motion:
    """Seated, standing or walking, and clear of the others if that can be had."""
    walks = rng.random() < 0.5
    if height is None:
        height = rng.uniform(1.45, 1.8) if walks or rng.random() < 0.5 else rng.uniform(1.1, 1.3)
    else:
        height += rng.uniform(-0.05, 0.05)
    times = np.arange(0, duration, 0.1)
    others = np.array([other.positions_at(times) for other in taken])
    best, most = Motion.still(room.size / 2), -1.0
    for _ in range(_TRIES):
        motion = _walk(room, height, duration, rng) if walks else Motion.still(_spot(room, height, rng))
        clearance = np.linalg.norm(others - motion.positions_at(times), axis=-1).min()
        if clearance > most:
            best, most = motion, clearance
        if most >= _CLEARANCE:
            break
    return best


def _spot(room: Room, height: float, rng: np.random.Generator) -> NDArray:
    return np.append(rng.uniform(0.7, room.size[:2] - 0.7), height)


def _walk(room: Room, height: float, duration: float, rng: np.random.Generator) -> Motion:
    speed = rng.uniform(0.3, 1.0)
    times, spots = [0.0], [_spot(room, height, rng)]
    while times[-1] < duration:
        spots.append(_spot(room, height, rng))
        times.append(times[-1] + float(np.linalg.norm(spots[-1] - spots[-2])) / speed)
        if rng.random() < 0.3:  # stops for a while
            spots.append(spots[-1])
            times.append(times[-1] + rng.uniform(1, 3))
    return Motion.through(times, spots)


def _spans(duration: float, talkers: int, rng: np.random.Generator) -> tuple[tuple[float, float], ...]:
    """Utterances and pauses. In a crowd the pauses are longer, so that about two people talk at once."""
    spans = []
    t = rng.uniform(0.3, min(1.5 * talkers, duration / 2))
    while t < duration - 0.5:
        stop = t + rng.uniform(2, 7)
        spans.append((t, min(stop, duration)))
        t = stop + rng.uniform(0.6, 1 + 1.3 * talkers)
    return tuple(spans)
