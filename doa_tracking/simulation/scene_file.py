"""The scene file of `doa-tracking simulate`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError, suggest
from doa_tracking.rig import limits
from doa_tracking.rig.arrays import check_sphere, parse_array
from doa_tracking.rig.document import Section, read_yaml
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, PluginChoice
from doa_tracking.simulation.scene import (
    NOISES,
    SOUNDS,
    Fan,
    Flaws,
    Loudspeaker,
    Motion,
    Room,
    Scene,
    SceneArray,
    Source,
)

_KEYS = (
    *("room", "arrays", "sources", "duration", "sample_rate", "speed_of_sound", "snr_db", "diffuse_noise"),
    *("seed", "rig", "noise"),
)
_RIG_KEYS = ("bounds", "source_height", "position_error", "rotation_error_deg")
_ARRAY_KEYS = (
    *("name", "preset", "microphones", "baffle", "steering", "position", "rpy_deg", "path"),
    *("fan", "loudspeaker", "flaws"),
)
_LOUDSPEAKER_KEYS = (
    *("position", "sound", "audio", "spans", "level_db"),
    *("playback", "latency", "distortion", "mask_deg"),
)
_SOURCE_KEYS = ("position", "path", "sound", "audio", "spans", "level_db", "facing_deg", "frequency_hz")
_MAX_SOURCES = 32
_MAX_SIDE_M, _MAX_RT60_S, _MAX_DURATION_S = 100.0, 5.0, 3600.0
_MAX_BYTES = 8e9  # a scene is simulated in memory


def load_scene(path: Path) -> Scene:
    top = Section(read_yaml(path, "scene file"), str(path), _KEYS)
    speed_of_sound = top.number("speed_of_sound", Scene.speed_of_sound, 200, 2000)
    room = _room(top, speed_of_sound)
    rig = top.section("rig", _RIG_KEYS)
    arrays = _entries(top, "arrays", _ARRAY_KEYS, limits.MAX_ARRAYS)
    sources = _entries(top, "sources", _SOURCE_KEYS, _MAX_SOURCES)
    scene = Scene(
        room,
        tuple(_array(entry, room, path.parent) for entry in arrays),
        tuple(_source(entry, room, path.parent) for entry in sources),
        duration=top.number("duration", Scene.duration, 0.5, _MAX_DURATION_S),
        sample_rate=top.integer("sample_rate", limits.MIN_SAMPLE_RATE, 96_000) or Scene.sample_rate,
        speed_of_sound=speed_of_sound,
        snr_db=top.number("snr_db", Scene.snr_db, -40, 200),
        diffuse_noise=top.number("diffuse_noise", 0.0, 0, 1),
        seed=top.integer("seed", 0, 2**32 - 1) or 0,
        bounds=_flag(rig, "bounds"),
        source_height=rig.number("source_height", low=0, high=room.size[2])
        if "source_height" in rig
        else None,
        position_error=rig.number("position_error", 0.0, 0, 10),
        rotation_error_deg=rig.number("rotation_error_deg", 0.0, 0, 180),
        noise=_one_of(top, "noise", NOISES),
    )
    _check_whole(scene, top)
    return scene


def _check_whole(scene: Scene, top: Section) -> None:
    if not scene.arrays:
        raise top.error(
            "arrays", "there are none. Add one, as in `- {name: m1, preset: ambix, position: ...}`."
        )
    names = [array.name.lower() for array in scene.arrays]
    for name in names:
        if names.count(name) > 1:
            raise top.error("arrays", f"duplicate name '{name}'. Give each array its own.")
    for index, source in enumerate(scene.sources):
        if source.frequency_hz > 0.48 * scene.sample_rate:
            raise top.error(f"sources[{index}].frequency_hz", "too high to record. Raise `sample_rate`.")
    channels = sum(len(array.microphones) for array in scene.arrays)
    size = 4 * scene.duration * scene.sample_rate * channels * (len(scene.sources) + 4)
    if size > _MAX_BYTES:
        problem = f"this scene needs up to {size / 1e9:.0f} GB, over the limit of {_MAX_BYTES / 1e9:.0f} GB"
        raise top.error("duration", f"{problem}. Shorten it, or use fewer arrays or sources.")


def _entries(parent: Section, key: str, known: tuple[str, ...], most: int) -> list[Section]:
    items = parent.items(key)
    if len(items) > most:
        raise parent.error(key, f"found {len(items)}, over the limit of {most}. List fewer.")
    return [Section(item, parent.at(f"{key}[{index}]"), known) for index, item in enumerate(items)]


def _one_of(section: Section, key: str, known: tuple[str, ...], hint: str = "") -> str:
    """The first is the default."""
    text = (section.text(key) or known[0]).lower()
    if text not in known:
        raise section.error(key, f"unknown {key} '{text}'. {suggest(text, known)}{hint}")
    return text


def _flag(section: Section, key: str, default: bool = True) -> bool:
    text = (section.text(key) or str(default)).lower()
    if text not in ("true", "yes", "false", "no"):
        raise section.error(key, f"'{text}' is not true or false. Write one of them.")
    return text in ("true", "yes")


def _room(top: Section, speed_of_sound: float) -> Room:
    top.require("room", "{size: [6, 5, 2.8], rt60: 0.4}")
    entry = top.section("room", ("size", "rt60", "rt60_low", "rt60_high"))
    entry.require("size", "[6, 5, 2.8]")
    rt60 = entry.number("rt60", 0.4, 0, _MAX_RT60_S)
    low, high = (entry.number(key, rt60, 0, _MAX_RT60_S) for key in ("rt60_low", "rt60_high"))
    room = Room(entry.vector("size"), rt60, None if low == rt60 else low, None if high == rt60 else high)
    if room.size.min() < 1 or room.size.max() > _MAX_SIDE_M:
        raise entry.error("size", f"each side is 1 to {_MAX_SIDE_M:g} m. Give metres.")
    for key, band in (("rt60", room.bands[1]), ("rt60_low", room.bands[0]), ("rt60_high", room.bands[2])):
        absorption = band.absorption(speed_of_sound)
        if absorption > 1:
            shortest = np.ceil(100 * band.rt60 * absorption) / 100
            raise entry.error(
                key, f"too short for this size. Use at least {shortest:g}, or 0 for a free field."
            )
    return room


def _motion(entry: Section, room: Room, pose_keys: tuple[str, ...]) -> Motion:
    """From `position` and `rpy_deg`, or from a `path` of them."""
    if "path" in entry and "position" in entry:
        raise UserError(f"{entry.where}: `path` and `position` exclude each other. Keep one.")
    points = _entries(entry, "path", ("t", *pose_keys), 100_000) or [entry]
    for point in points:
        point.require("position", "[2, 3, 1.6]")
        if point is not entry:
            point.require("t", "0")
        if not np.all((point.vector("position") > 0) & (point.vector("position") < room.size)):
            raise point.error(
                "position", f"not inside the room, [0, 0, 0] to {room.size.tolist()}. Give metres."
            )
    times = np.array([point.number("t") for point in points])
    if np.any(np.diff(times) <= 0):
        raise entry.error("path", "each `t` must be later than the one before. Sort the waypoints.")
    angles = [(point if "rpy_deg" in point else entry).vector("rpy_deg") for point in points]
    return Motion(times, np.array([point.vector("position") for point in points]), np.array(angles))


def _array(entry: Section, room: Room, folder: Path) -> SceneArray:
    config = parse_array(entry, folder, PluginChoice(DEFAULT_ESTIMATOR))
    assert config.microphones is not None  # only an ODAS input can lack them
    as_sold = config.preset and "baffle" not in entry and "steering" not in entry
    layout = config.preset if config.preset and as_sold else config.microphones
    motion = _motion(entry, room, ("position", "rpy_deg"))
    own = _fan(entry), _loudspeaker(entry, folder)
    return SceneArray(config.name, layout, motion, *own, _flaws(entry, config.microphones), config.steering)


def _flaws(array: Section, microphones: Microphones) -> Flaws:
    entry = array.section("flaws", ("size", "gain_db", "position_m", "sphere"))
    flaws = Flaws(
        entry.number("size", 1.0, 0.5, 2),
        entry.number("gain_db", 0.0, 0, 20),
        entry.number("position_m", 0.0, 0, 0.1),
        _flag(entry, "sphere", False),
    )
    if "steering" in array and flaws != Flaws(gain_db=flaws.gain_db):
        raise array.error("flaws", "measured responses fix the array's shape. Keep only `gain_db`.")
    if flaws.sphere:
        check_sphere(entry, "sphere", microphones)
    return flaws


def _fan(array: Section) -> Fan | None:
    if "fan" not in array:
        return None
    entry = array.section("fan", ("position", "level_db", "mask_deg"))
    level_db = entry.number("level_db", Fan.level_db, -100, 60)
    return Fan(_on_board(entry, "fan"), level_db, _mask_deg(entry, Fan.mask_deg))


def _loudspeaker(array: Section, folder: Path) -> Loudspeaker | None:
    if "loudspeaker" not in array:
        return None
    entry = array.section("loudspeaker", _LOUDSPEAKER_KEYS)
    return Loudspeaker(
        _on_board(entry, "loudspeaker"),
        _sound(entry, folder),
        _spans(entry),
        entry.number("level_db", Loudspeaker.level_db, -100, 60),
        _flag(entry, "playback"),
        entry.number("latency", Loudspeaker.latency, 0, 1),
        entry.number("distortion", 0.0, 0, 1),
        _mask_deg(entry, Loudspeaker.mask_deg),
    )


def _on_board(entry: Section, what: str) -> NDArray:
    entry.require("position", "[-0.2, 0, -0.1]")
    if not 0.05 <= np.linalg.norm(entry.vector("position")) <= 2:
        raise entry.error(
            "position", f"a {what} is 0.05 to 2 m from its array. Give metres, in the array's frame."
        )
    return entry.vector("position")


def _mask_deg(entry: Section, default: float) -> float:
    mask_deg = entry.number("mask_deg", default, 0, 179)
    if 0 < mask_deg < 1:
        raise entry.error("mask_deg", "too narrow. Give at least 1 degree, or 0 for no mask.")
    return mask_deg


def _source(entry: Section, room: Room, folder: Path) -> Source:
    sound, level_db = _sound(entry, folder), entry.number("level_db", 0.0, -100, 60)
    facing_deg = entry.number("facing_deg", low=-360, high=360) if "facing_deg" in entry else None
    frequency_hz = entry.number("frequency_hz", Source.frequency_hz, 20, 40_000)
    return Source(
        _motion(entry, room, ("position",)), sound, _spans(entry), level_db, facing_deg, frequency_hz
    )


def _sound(entry: Section, folder: Path) -> str | tuple[Path, ...]:
    if "sound" in entry and "audio" in entry:
        raise UserError(f"{entry.where}: `sound` and `audio` exclude each other. Keep one.")
    sound = _one_of(entry, "sound", SOUNDS, " Files go under `audio`.")
    files = tuple(folder / Path(name).expanduser() for name in entry.texts("audio"))
    for file in files:
        if not file.is_file():
            raise entry.error("audio", f"there is no file {file}. Paths are relative to the scene file.")
    return files or sound


def _spans(entry: Section) -> tuple[tuple[float, float], ...] | None:
    if "spans" not in entry:
        return None
    pairs = [Section({"spans": item}, entry.where).numbers("spans") for item in entry.items("spans")]
    if any(len(pair) != 2 for pair in pairs) or np.any(np.diff([0.0, *np.ravel(pairs)]) < 0):
        raise entry.error("spans", "give [start, stop] pairs in rising order, as in [[0.5, 4], [6, 9]].")
    return tuple((start, stop) for start, stop in pairs)
