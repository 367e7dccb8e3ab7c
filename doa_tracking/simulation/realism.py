"""What real rooms, talkers and hardware add to an ideal scene. All draws follow from the scene's seed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles, to_angles
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.scene import (
    Flaws,
    Furniture,
    Loudspeaker,
    Motion,
    Room,
    Scene,
    SceneArray,
    Source,
)

_OTHER_SOUNDS = ("tone", "beeps", "whistle", "knocks", "fan")
_MAX_ABSORPTION = 0.95


def roughened(scene: Scene) -> Scene:
    """Talkers face one way, walls take more treble than bass, and microphones have tolerances."""
    rng = np.random.default_rng([scene.seed, 9])
    room = _coloured(scene.room, scene.speed_of_sound, rng)
    listeners = np.mean([array.motion.positions[0] for array in scene.arrays], axis=0)
    sources = tuple(_facing(source, listeners, rng) for source in scene.sources)
    return replace(scene, room=room, sources=sources, arrays=tuple(_flawed(a, rng) for a in scene.arrays))


def disturbed(scene: Scene) -> Scene:
    """Some arrays get a wrong size or a body, robots a loud fan or a voice, and some talkers give way to
    tones, knocks or machines. Some hum becomes babble."""
    rng = np.random.default_rng([scene.seed, 10])
    arrays = tuple(_noisy(_misdescribed(array, rng), scene.duration, rng) for array in scene.arrays)
    sources = tuple(_other_sound(source, rng) if rng.random() < 0.25 else source for source in scene.sources)
    return replace(scene, arrays=arrays, sources=sources, noise="babble" if rng.random() < 0.4 else "hum")


def furnished(scene: Scene) -> Scene:
    """Some walls are bare, and furniture stands about the room, also right beside arrays and sources."""
    rng, size = np.random.default_rng([scene.seed, 14]), scene.room.size
    near = [each.motion.positions[0] for each in scene.arrays]
    near += [each.motion.positions[0] for each in scene.sources]
    beside = [spot + rng.normal(0, rng.uniform(0.1, 0.6), 3) for spot in near for _ in range(rng.integers(4))]
    spots = np.clip(np.vstack([rng.uniform(0, size, (rng.integers(4, 16), 3)), *beside]), 0, size)
    # A small piece reflects only treble.
    sizes = 0.8 * rng.uniform(size=len(spots)) ** 1.5
    reflections = sizes * rng.uniform(np.array([[0], [0.3], [0.6]]), 1, (3, len(spots)))
    furniture = Furniture(spots, reflections, rng.uniform(0.5, 1.0, (2, 3)))
    return replace(scene, room=replace(scene.room, furniture=furniture))


def head(rng: np.random.Generator, count: int | None = None) -> Microphones:
    """Four to eight microphones, unless given, strewn over a ball of 4 to 10 cm radius."""
    count = count or int(rng.integers(4, 9))
    azimuths = 2 * np.pi * (np.arange(count) + rng.uniform(-0.25, 0.25, count)) / count
    elevations = rng.uniform(0.1, 0.7, count) * (-1) ** np.arange(count)
    return Microphones.omni(rng.uniform(0.04, 0.1) * from_angles(azimuths, elevations))


def _coloured(room: Room, speed_of_sound: float, rng: np.random.Generator) -> Room:
    if not room.rt60:
        return room
    shortest = room.absorption(speed_of_sound) / _MAX_ABSORPTION
    low, high = room.rt60 * np.maximum(rng.uniform((0.9, 0.55), (1.4, 1.0)), shortest)
    return replace(room, rt60_low=float(low), rt60_high=float(high))


def _facing(source: Source, listeners: NDArray, rng: np.random.Generator) -> Source:
    """Mostly towards the arrays, but any way may happen."""
    if isinstance(source.sound, str) and source.sound != "voice":
        return source
    towards = to_angles(listeners - source.motion.positions.mean(0))[0]
    return replace(source, facing_deg=float(np.degrees(rng.vonmises(towards, 1.0))))


def _flawed(array: SceneArray, rng: np.random.Generator) -> SceneArray:
    spaced = array.microphones.aperture > 0  # ambisonic channels come matched from their encoder
    gain_db, position_m = rng.uniform(0, 1.0 if spaced else 0.2), rng.uniform(0, 0.0005)
    return replace(array, flaws=replace(array.flaws, gain_db=gain_db, position_m=position_m))


def _misdescribed(array: SceneArray, rng: np.random.Generator) -> SceneArray:
    draw, microphones = rng.random(), array.microphones
    if microphones.patterns[:, 1:].any() or microphones.body or draw > 0.3:
        return array
    if draw < 0.1:
        return replace(array, layout=head(rng), flaws=Flaws(gain_db=array.flaws.gain_db, sphere=True))
    return replace(array, flaws=replace(array.flaws, size=rng.uniform(0.9, 1.2)))


def _noisy(array: SceneArray, duration: float, rng: np.random.Generator) -> SceneArray:
    if array.fan is None:
        return array
    if rng.random() < 0.5:
        return replace(array, fan=replace(array.fan, level_db=rng.uniform(-14, -4)))
    position = rng.uniform(0.12, 0.3) * from_angles(rng.uniform(-1, 1), rng.uniform(-0.9, -0.3))
    start = rng.uniform(0, duration / 3)
    spans = ((start, start + duration / 2),)
    voice = Loudspeaker(position, "voice", spans, rng.uniform(-15, -3), distortion=rng.uniform(0, 0.03))
    return replace(array, loudspeaker=voice)


def _other_sound(source: Source, rng: np.random.Generator) -> Source:
    sound = str(rng.choice(_OTHER_SOUNDS))
    if sound == "fan":
        return Source(Motion.still(source.motion.positions[0]), sound, None, source.level_db - 3)
    low, high = (900, 2800) if sound == "whistle" else (350, 4000)
    pitch = float(np.exp(rng.uniform(np.log(low), np.log(high))))
    return replace(source, sound=sound, facing_deg=None, frequency_hz=pitch)
