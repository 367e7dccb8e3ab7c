"""The scene file of `doa-tracking simulate`."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from doa_tracking.errors import UserError, suggest
from doa_tracking.rig import limits
from doa_tracking.rig.arrays import parse_array
from doa_tracking.rig.document import Section, read_yaml
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, PluginChoice
from doa_tracking.simulation.scene import SOUNDS, Fan, Motion, Room, Scene, SceneArray, Source

_KEYS = (
    *("room", "arrays", "sources", "duration", "sample_rate", "speed_of_sound", "snr_db", "diffuse_noise"),
    *("seed", "rig"),
)
_RIG_KEYS = ("bounds", "source_height", "position_error", "rotation_error_deg")
_ARRAY_KEYS = ("name", "preset", "microphones", "position", "rpy_deg", "path", "fan")
_SOURCE_KEYS = ("position", "path", "sound", "audio", "spans", "level_db")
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
        tuple(_array(entry, room) for entry in arrays),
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


def _flag(section: Section, key: str) -> bool:
    text = (section.text(key) or "true").lower()
    if text not in ("true", "yes", "false", "no"):
        raise section.error(key, f"'{text}' is not true or false. Write one of them.")
    return text in ("true", "yes")


def _room(top: Section, speed_of_sound: float) -> Room:
    top.require("room", "{size: [6, 5, 2.8], rt60: 0.4}")
    entry = top.section("room", ("size", "rt60"))
    entry.require("size", "[6, 5, 2.8]")
    room = Room(entry.vector("size"), entry.number("rt60", 0.4, 0, _MAX_RT60_S))
    if room.size.min() < 1 or room.size.max() > _MAX_SIDE_M:
        raise entry.error("size", f"each side is 1 to {_MAX_SIDE_M:g} m. Give metres.")
    absorption = room.absorption(speed_of_sound)
    if absorption > 1:
        shortest = np.ceil(100 * room.rt60 * absorption) / 100
        raise entry.error(
            "rt60", f"too short for this size. Use at least {shortest:g}, or 0 for a free field."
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


def _array(entry: Section, room: Room) -> SceneArray:
    config = parse_array(entry, Path(), PluginChoice(DEFAULT_ESTIMATOR))
    layout = config.preset or config.microphones
    assert layout is not None  # only an ODAS input can lack both
    return SceneArray(config.name, layout, _motion(entry, room, ("position", "rpy_deg")), _fan(entry))


def _fan(array: Section) -> Fan | None:
    if "fan" not in array:
        return None
    entry = array.section("fan", ("position", "level_db", "mask_deg"))
    entry.require("position", "[-0.2, 0, -0.1]")
    if not 0.05 <= np.linalg.norm(entry.vector("position")) <= 2:
        raise entry.error(
            "position", "a fan is 0.05 to 2 m from its array. Give metres, in the array's frame."
        )
    mask_deg = entry.number("mask_deg", Fan.mask_deg, 0, 179)
    if 0 < mask_deg < 1:
        raise entry.error("mask_deg", "too narrow. Give at least 1 degree, or 0 for no mask.")
    return Fan(entry.vector("position"), entry.number("level_db", Fan.level_db, -100, 60), mask_deg)


def _source(entry: Section, room: Room, folder: Path) -> Source:
    if "sound" in entry and "audio" in entry:
        raise UserError(f"{entry.where}: `sound` and `audio` exclude each other. Keep one.")
    sound = (entry.text("sound") or "voice").lower()
    if sound not in SOUNDS:
        raise entry.error(
            "sound", f"unknown sound '{sound}'. {suggest(sound, SOUNDS)} Files go under `audio`."
        )
    files = tuple(folder / Path(name).expanduser() for name in entry.texts("audio"))
    for file in files:
        if not file.is_file():
            raise entry.error("audio", f"there is no file {file}. Paths are relative to the scene file.")
    level_db = entry.number("level_db", 0.0, -100, 60)
    return Source(_motion(entry, room, ("position",)), files or sound, _spans(entry), level_db)


def _spans(entry: Section) -> tuple[tuple[float, float], ...] | None:
    if "spans" not in entry:
        return None
    pairs = [Section({"spans": item}, entry.where).numbers("spans") for item in entry.items("spans")]
    if any(len(pair) != 2 for pair in pairs) or np.any(np.diff([0.0, *np.ravel(pairs)]) < 0):
        raise entry.error("spans", "give [start, stop] pairs in rising order, as in [[0.5, 4], [6, 9]].")
    return tuple((start, stop) for start, stop in pairs)
