"""One entry of the rig file's `arrays`."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from doa_tracking.errors import UserError, suggest
from doa_tracking.geometry import Pose, from_angles
from doa_tracking.rig import limits
from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.document import Section
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.parts import ArrayConfig, AudioFormat, Mask, PluginChoice
from doa_tracking.rig.presets import PRESETS
from doa_tracking.rig.responses_file import read_responses
from doa_tracking.text import to_number

LIVE_INPUTS = ("topic", "device", "odas_topic")
ARRAY_KEYS = (
    *("name", "preset", "microphones", "channels", "gains", "position", "rpy_deg", "frame", "poses"),
    *("audio", *LIVE_INPUTS, "format", "time_offset", "ignore", "estimator"),
    *("baffle", "steering", "size", "playback", "delay_samples"),
)

_TOKEN = r"[A-Za-z_][A-Za-z0-9_]*"
_MAX_OFF_SPHERE = 0.1  # of the radius
_BESIDE_STEERING = [(key, "steering") for key in ("microphones", "baffle", "size")]
SIZES = (0.5, 2.0)
_MEASURED_SPEED = 343.0


def parse_array(entry: Section, folder: Path, estimator: PluginChoice) -> ArrayConfig:
    """Paths in `entry` are relative to `folder`."""
    for exclusive in (("preset", "microphones"), ("frame", "poses"), LIVE_INPUTS, *_BESIDE_STEERING):
        given = [key for key in exclusive if key in entry]
        if len(given) > 1:
            raise UserError(f"{entry.where}: `{given[0]}` and `{given[1]}` exclude each other. Keep one.")
    preset = _preset(entry)
    steering = _path(entry.text("steering") or "", folder) if "steering" in entry else None
    microphones = _measured(entry, steering, preset) if steering else _modelled(entry, preset)
    count = len(microphones) if microphones else 0
    audio_format = _format(entry)
    channels, channel_count = _channels(entry, preset, count)
    playback, playback_topic = _playback(entry, channels)
    if playback and channel_count and max(playback) >= channel_count and not preset:
        channel_count = max(playback) + 1
    poses = entry.text("poses")
    return ArrayConfig(
        name=_name(entry),
        microphones=microphones,
        channels=channels,
        channel_count=channel_count,
        gains=_gains(entry, count),
        preset=preset,
        pose=Pose.from_rpy_deg(entry.vector("position"), entry.vector("rpy_deg")),
        frame=frame_name(entry, "frame"),
        poses=_path(poses, folder) if poses else None,
        audio=tuple(_path(text, folder) for text in _inputs(entry, "audio")),
        topics=_topics(entry, "topic"),
        device=entry.text("device"),
        odas_topic=_topics(entry, "odas_topic")[0] if entry.text("odas_topic") else None,
        format=audio_format,
        time_offset=entry.number("time_offset"),
        masks=_masks(entry),
        estimator=estimator,
        size=entry.number("size", 1.0),
        steering=steering,
        playback=playback,
        playback_topic=playback_topic,
        delay_samples=_delays(entry, count),
    )


def frame_name(section: Section, key: str) -> str | None:
    """A tf2 frame, without the leading slash that ROS 1 allowed."""
    return (section.text(key) or "").lstrip("/") or None


def _name(entry: Section) -> str:
    entry.require("name", "m1")
    name = entry.text("name") or ""
    if not re.fullmatch(_TOKEN, name) or "__" in name or len(name) > 64:
        raise entry.error(
            "name",
            f"'{name}' cannot be part of a ROS topic. Use up to 64 letters, digits and single underscores,"
            " starting with a letter, as in 'front_left'.",
        )
    return name


def _preset(entry: Section) -> str | None:
    typed = entry.text("preset")
    if typed is None:
        return None
    name = re.sub(r"[\s-]+", "_", typed.lower())
    if name not in PRESETS:
        raise entry.error("preset", f"unknown preset '{typed}'. {suggest(name, PRESETS)}")
    return name


def _modelled(entry: Section, preset: str | None) -> Microphones | None:
    microphones = PRESETS[preset].microphones if preset else _microphones(entry)
    if microphones is None:
        return None
    baffle = (entry.text("baffle") or "").lower()
    if baffle not in ("", "none", "sphere"):
        raise entry.error("baffle", f"unknown baffle '{baffle}'. Write sphere or none, or give `steering`.")
    if baffle == "sphere":
        check_sphere(entry, "baffle", microphones)
    if baffle:
        microphones = replace(microphones, body=Sphere() if baffle == "sphere" else None)
    return microphones.scaled(entry.number("size", 1.0, *SIZES))


def check_sphere(entry: Section, key: str, microphones: Microphones) -> None:
    if microphones.patterns[:, 1:].any():
        raise entry.error(key, "this preset's channels are directional, and sit on no ball. Remove it.")
    radii = np.linalg.norm(microphones.positions, axis=1)
    if np.abs(radii / radii.mean() - 1).max() > _MAX_OFF_SPHERE or radii.mean() > limits.MAX_BALL_RADIUS_M:
        raise entry.error(
            key,
            f"the microphones lie {radii.min():.3g} to {radii.max():.3g} m from the array's origin. Measure"
            f" them from the centre of the ball, whose radius is at most {limits.MAX_BALL_RADIUS_M:g} m.",
        )


def _measured(entry: Section, path: Path, preset: str | None) -> Microphones:
    try:
        body = read_responses(path)
    except UserError as error:
        raise entry.error("steering", str(error)) from error
    count = body.responses.shape[1]
    if preset and count != len(PRESETS[preset].microphones):
        problem = f"{path} has {count} receivers, and {preset} has {len(PRESETS[preset].microphones)}"
        raise entry.error("steering", f"{problem}. Use this array's own file, or remove `preset`.")
    if count > limits.MAX_MICROPHONES:
        raise entry.error("steering", f"{path} has {count} receivers. Keep at most {limits.MAX_MICROPHONES}.")
    microphones = Microphones.omni(body.fitted_positions(_MEASURED_SPEED), body)
    if not limits.MIN_APERTURE_M <= microphones.aperture <= 3 * limits.MAX_BALL_RADIUS_M:
        raise entry.error(
            "steering",
            f"the delays in {path} are those of an array {microphones.aperture:.3g} m wide. Use responses"
            " that keep the delays between the microphones of one head or shell.",
        )
    return microphones


def _playback(entry: Section, microphones: Sequence[int]) -> tuple[tuple[int, ...] | None, str | None]:
    """The channels, or the topic."""
    if "playback" not in entry:
        return None, None
    texts = entry.texts("playback")
    if [text.lower() for text in texts] in ([], ["none"], ["false"], ["no"], ["off"]):
        return (), None
    if len(texts) == 1 and to_number(texts[0]) is None:
        if texts[0] in entry.texts("topic"):
            raise entry.error("playback", "that is the microphones' own topic. Give the channel's number.")
        return (), _topics(entry, "playback")[0]
    channels = _channel_numbers(entry, "playback", entry.numbers("playback"))
    if taken := set(channels) & set(microphones):
        raise entry.error(
            "playback", f"channel {min(taken)} is a microphone. Count from 0, or correct `channels`."
        )
    return channels, None


def _channel_numbers(entry: Section, key: str, numbers: Sequence[float]) -> tuple[int, ...]:
    if not all(number.is_integer() and 0 <= number < limits.MAX_CHANNELS for number in numbers):
        raise entry.error(key, f"use whole numbers from 0 to {limits.MAX_CHANNELS - 1}.")
    channels = tuple(map(int, numbers))
    _refuse_repeats(entry, key, channels)
    return channels


def _microphones(entry: Section) -> Microphones | None:
    if "microphones" not in entry:
        if "odas_topic" in entry and "audio" not in entry:
            return None
        raise UserError(
            f"{entry.where}: the geometry is missing. Add `preset: NAME` (`doa-tracking plugins` lists them)"
            " or `microphones: [[x, y, z], ...]`."
        )
    count = len(entry.items("microphones"))
    if not 2 <= count <= limits.MAX_MICROPHONES:
        raise entry.error("microphones", f"found {count}. List 2 to {limits.MAX_MICROPHONES}, as [x, y, z].")
    positions = entry.vectors("microphones")
    _refuse_repeats(entry, "microphones", [tuple(row) for row in positions.tolist()])
    span = float(np.ptp(positions, axis=0).max())
    if not limits.MIN_APERTURE_M <= span <= limits.MAX_APERTURE_M:
        unit = "millimetres or centimetres" if span > limits.MAX_APERTURE_M else "divided once too often"
        raise entry.error(
            "microphones",
            f"they span {span:g} m, and an array spans {limits.MIN_APERTURE_M:g} to"
            f" {limits.MAX_APERTURE_M:g} m. Are these {unit}? Give metres: 32 mm is 0.032.",
        )
    return Microphones.omni(positions)


def _channels(entry: Section, preset: str | None, count: int) -> tuple[tuple[int, ...], int | None]:
    """Each microphone's input channel, and the number of channels that the input must have."""
    if "channels" in entry:
        return _channel_numbers(entry, "channels", _per_microphone(entry, "channels", count)), None
    inputs = [entry.items(key) for key in ("audio", *LIVE_INPUTS) if key in entry]
    one_input_each = bool(inputs) and all(len(given) == count for given in inputs)
    if preset and not one_input_each:
        return PRESETS[preset].channels, PRESETS[preset].channel_count
    return tuple(range(count)), count or None


def _gains(entry: Section, count: int) -> tuple[float, ...]:
    if "gains" not in entry:
        return (1.0,) * count
    gains = _per_microphone(entry, "gains", count)
    if not all(1e-6 <= abs(gain) <= 1e6 for gain in gains):
        raise entry.error(
            "gains",
            "these are factors, not decibels, of a size from 1e-6 to 1e6: 1 keeps a microphone and -1 inverts"
            " it. To leave one out, remove it from `microphones` and `channels`.",
        )
    return tuple(gains)


def _delays(entry: Section, count: int) -> tuple[float, ...]:
    delays = _per_microphone(entry, "delay_samples", count) if "delay_samples" in entry else []
    if any(abs(delay) > limits.MAX_DELAY_SAMPLES for delay in delays):
        raise entry.error(
            "delay_samples",
            f"use at most {limits.MAX_DELAY_SAMPLES} samples. For a whole array, use `time_offset`.",
        )
    if 0 < np.ptp(delays or [0]) < 0.01:
        raise entry.error(
            "delay_samples", "are these seconds? Give samples: 1 for a channel one sample late."
        )
    return tuple(delays) if any(delays) else ()


def _per_microphone(entry: Section, key: str, count: int) -> list[float]:
    values = entry.numbers(key)
    if len(values) != count:
        raise entry.error(key, f"expected {count} values, found {len(values)}. List one per microphone.")
    return values


def _refuse_repeats(entry: Section, key: str, values: Sequence[Hashable]) -> None:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise entry.error(key, f"duplicate entry {value}. Give each microphone its own.")


def _inputs(entry: Section, key: str) -> list[str]:
    if len(entry.items(key)) > limits.MAX_CHANNELS:
        raise entry.error(key, f"over the limit of {limits.MAX_CHANNELS} channels. List fewer.")
    names = entry.texts(key)
    _refuse_repeats(entry, key, names)
    return names


def _topics(entry: Section, key: str) -> tuple[str, ...]:
    topics = _inputs(entry, key)
    for topic in topics:
        if not re.fullmatch(rf"/?{_TOKEN}(/{_TOKEN})*", topic):
            raise entry.error(key, f"'{topic}' is no ROS topic name. Write it as in /front/audio.")
    return tuple(topics)


def _path(text: str, folder: Path) -> Path:
    path = Path(text.replace("\\", "/"))
    return Path.home().joinpath(*path.parts[1:]) if path.parts[:1] == ("~",) else folder / path


def _format(entry: Section) -> AudioFormat:
    stated = entry.section("format", ("sample_rate", "channel_count", "sample_format"))
    return AudioFormat(
        stated.integer("sample_rate", limits.MIN_SAMPLE_RATE, limits.MAX_SAMPLE_RATE),
        stated.integer("channel_count", 1, limits.MAX_CHANNELS),
        stated.text("sample_format"),
    )


def _masks(entry: Section) -> tuple[Mask, ...]:
    cones = entry.items("ignore")
    if len(cones) > limits.MAX_MASKS:
        raise entry.error("ignore", f"over the limit of {limits.MAX_MASKS} cones. Use fewer, wider ones.")
    keys = ("azimuth_deg", "elevation_deg", "radius_deg")
    return tuple(_mask(Section(cone, entry.at(f"ignore[{i}]"), keys)) for i, cone in enumerate(cones))


def _mask(cone: Section) -> Mask:
    cone.require("azimuth_deg", "180")
    azimuth = cone.number("azimuth_deg", low=-360, high=360)
    elevation = cone.number("elevation_deg", low=-90, high=90)
    radius = cone.number("radius_deg", 20.0, low=1, high=179)
    return Mask(from_angles(np.radians(azimuth), np.radians(elevation)), float(np.radians(radius)))
