"""The rooms that the default estimator is fitted in: one array each, of any kind, under any hardship."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.data import speech_files
from benchmarks.spread import spread_array
from benchmarks.voices import sound_files
from doa_tracking.geometry import from_angles, unit
from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig, Mask
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.realism import disturbed, furnished, head, roughened
from doa_tracking.simulation.scene import Fan, Flaws, Loudspeaker, Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import Simulation, simulate

DURATION_S = 6.0
FIRST_SEED = 1000
"""The rooms that accuracy is scored in have lower seeds."""


@dataclass(frozen=True, eq=False)
class RoughBall(Sphere):
    """A head that is no ball: each microphone also hears an echo, off an ear or an edge, that grows with the
    frequency and whose delay depends on the direction."""

    delays: NDArray = None
    """(microphones, 4): in seconds, as weights of [1, *direction]."""
    half_hz: float = 3000.0

    def steering(self, positions, frequencies, directions, speed_of_sound):
        delays = self.delays[:, 0] + directions @ self.delays[:, 1:].T
        hertz = frequencies[:, None, None]
        echo = 1.5 / (1 + (self.half_hz / (hertz + 1)) ** 2) * np.exp(-2j * np.pi * hertz * delays)
        return super().steering(positions, frequencies, directions, speed_of_sound) * (1 + echo)


def training_scene(seed: int) -> Scene:
    rng = np.random.default_rng([seed, 11])
    voices = sound_files("voice") if rng.random() < 0.7 else speech_files()
    voices = [voices[k] for k in rng.permutation(len(voices))[:8]]
    scene = random_scene(seed, speech_files=voices, duration=DURATION_S)
    array = _any_array(scene.arrays[int(rng.integers(len(scene.arrays)))], scene.room, rng)
    sources = tuple(_any_source(source, scene.room, rng) for source in scene.sources)
    draw = rng.random()
    rt60 = 0.0 if draw < 0.1 else rng.uniform(0.8, 1.4) if draw > 0.93 else scene.room.rt60
    scene = replace(
        scene,
        room=Room(scene.room.size, rt60),
        arrays=(array,),
        sources=sources,
        snr_db=rng.uniform(-4, 6) if rng.random() < 0.2 else rng.uniform(6, 45),
        diffuse_noise=float(rng.choice([0.0, 0.8, 0.99])),
    )
    if rng.random() < 0.8:
        scene = roughened(scene)
        turned = (_turned(source, rng) if rng.random() < 0.5 else source for source in scene.sources)
        scene = replace(scene, sources=tuple(turned))
    if array.microphones.aperture < 0.5 and rng.random() < 0.6:
        scene = disturbed(scene)
    if seed % 5 == 3:
        scene = _without_talkers(scene, rng)
    scene = _shelled(scene, rng) if seed % 12 == 7 else _with_own_noise(scene, rng)
    return furnished(scene) if scene.room.rt60 and rng.random() < 0.7 else scene


def wide_scene(seed: int) -> Scene:
    """Two to eight microphones, 0.35 to 10 m apart: on a line, on one level, nearly so, or at any height."""
    rng, scene = np.random.default_rng([seed, 13]), training_scene(seed)
    size = scene.room.size * (1.5, 1.5, 1) if rng.random() < 0.2 else scene.room.size
    half = np.minimum(np.exp(rng.uniform(np.log(0.18), np.log(5))), size / 2 - 0.3)
    shape = rng.choice(["line", "flat", "thin", "solid"], p=[0.25, 0.4, 0.15, 0.2])
    count = int(rng.choice([2, 2, 2, 3, 4, 6] if shape == "line" else [3, 4, 4, 4, 5, 6, 8]))
    array = spread_array(rng, size, half, shape, count, 0.008)
    room = replace(scene.room, size=size, **({} if size is scene.room.size else {"rt60_high": None}))
    return replace(scene, room=room, arrays=(array,))


def recorded(scene: Scene) -> Simulation:
    """Real microphones also differ in their own noise."""
    simulation, rng = simulate(scene), np.random.default_rng([scene.seed, 12])
    for samples in simulation.audio.values():
        hiss = rng.normal(size=samples.shape) * rng.uniform(size=samples.shape[1]) ** 2
        samples += samples.std() * 10 ** -rng.uniform(1.2, 3.5) * hiss
    return simulation


def as_input(simulation: Simulation, array: SceneArray) -> tuple[ArrayConfig, NDArray]:
    """The array as its rig would state it, and its input."""
    samples, count = simulation.audio[array.name], len(array.microphones)
    masks = tuple(
        Mask(unit(own.position), float(np.radians(own.mask_deg)))
        for own in (array.fan, array.loudspeaker)
        if own and own.mask_deg
    )
    stated = replace(array.microphones, body=Sphere()) if array.microphones.body else array.microphones
    config = ArrayConfig(array.name, stated, tuple(range(count)), masks=masks)
    if array.name not in simulation.playback:
        return config, samples
    return replace(config, playback=(count,)), np.column_stack([samples, simulation.playback[array.name]])


def _any_array(array: SceneArray, room: Room, rng: np.random.Generator) -> SceneArray:
    """Home-made lines, flat and solid arrays and balls too, so that the fit knows more than the presets."""
    draw, layout, motion = rng.random(), array.layout, array.motion
    if draw < 0.3:
        axes = int(rng.integers(1, 4))
        spots = rng.uniform(-1, 1, (int(rng.integers(axes + 1, 8)), 3)) * (np.arange(3) < axes)
        layout = Microphones.omni(spots * np.exp(rng.uniform(np.log(0.02), np.log(0.33))))
    elif draw < 0.38:
        layout = Microphones.omni(np.outer([-1, 1], (rng.uniform(0.02, 0.3), 0, 0)))
    elif draw < 0.47:
        count = int(rng.choice([3, 4, 4, 6, 8]))
        layout = Microphones.omni(
            rng.uniform(0.03, 0.26) * from_angles(np.arange(count) * 2 * np.pi / count, 0)
        )
    elif draw < 0.49:
        layout = str(rng.choice(["minidsp_uma16", "minidsp_uma16", "zylia_zm1"]))
    elif draw < 0.56:
        ears = np.outer([1, -1], (0, rng.uniform(0.07, 0.1), 0))
        spots = ears if rng.random() < 0.6 else head(rng).positions
        delays = rng.normal((2e-4, 0, 0, 0), 7e-5, (len(spots), 4))
        layout = Microphones.omni(spots, RoughBall(delays, np.exp(rng.uniform(np.log(2000), np.log(12000)))))
    if motion.moves and rng.random() < 0.6:
        motion = Motion.still(motion.positions[0], motion.rpy_deg[0])
    if draw < 0.56 and not motion.moves and (draw > 0.49 or rng.random() < 0.4):  # level with the talkers
        motion = Motion.still((*motion.positions[0, :2], rng.uniform(1.2, 1.7)), motion.rpy_deg[0])
    microphones = replace(array, layout=layout).microphones
    if microphones.ambiguity and not microphones.body and not motion.moves and rng.random() < 0.4:
        return replace(array, layout=layout, motion=_mounted(microphones, room, rng), fan=None)
    if not motion.moves and rng.random() < 0.04:
        turn = np.outer((0, 1), (0, 0, rng.uniform(-90, 90) * DURATION_S))
        motion = Motion(np.array([0, DURATION_S]), motion.positions.repeat(2, 0), motion.rpy_deg + turn)
    return replace(array, layout=layout, motion=motion, fan=None)


def _mounted(microphones: Microphones, room: Room, rng: np.random.Generator) -> Motion:
    """On a wall, the ceiling or a table's top, which the floor stands for."""
    gap = microphones.positions[:, 2].max() + (0.003 if rng.random() < 0.6 else rng.uniform(0.02, 0.4))
    x, y, z = rng.uniform(0.5, room.size - 0.4)
    if rng.random() < 0.65:
        return Motion.still((x, room.size[1] - gap, max(z, 1.0)), (90, 0, 0))
    return Motion.still(
        (x, y, room.size[2] - gap if rng.random() < 0.8 else gap), (0, 0, rng.uniform(0, 360))
    )


def _turned(source: Source, rng: np.random.Generator) -> Source:
    return source if source.facing_deg is None else replace(source, facing_deg=rng.uniform(0, 360))


def _without_talkers(scene: Scene, rng: np.random.Generator) -> Scene:
    """Machines, birds and tones, several at once; often in a hall, in the open, or close to the array."""
    centre, size, sources = scene.arrays[0].motion.positions[0], scene.room.size, []
    kinds = rng.choice(["machine", "bird", "tone"], 3, p=[0.5, 0.2, 0.3])
    for kind in (kinds if rng.random() < 0.3 else [kinds[0]] * 3)[: rng.integers(1, 4)]:
        spot = rng.uniform(0.3, size - 0.3)
        spot = centre + (spot - centre) * max(rng.uniform(0.1, 1.5), 0.5 / np.linalg.norm(spot - centre))
        spans = None if rng.random() < 0.5 else ((rng.uniform(0.2, 2), rng.uniform(3, 7)),)
        sound = (rng.choice(sound_files(str(kind))),)
        sources.append(Source(Motion.still(np.clip(spot, 0.2, size - 0.2)), sound, spans, rng.uniform(-5, 3)))
    room = Room(size, 0.0) if rng.random() < 0.35 else scene.room
    return replace(scene, room=room, sources=(*sources, *scene.sources[: int(rng.random() < 0.3)]))


def _shelled(scene: Scene, rng: np.random.Generator) -> Scene:
    """A few microphones on a ball that the rig does not mention, level with the talkers and often in dry
    air. Nothing then hides the misfit, and it changes with frequency and direction."""
    count, flat = int(rng.integers(3, 6)), rng.random() < 0.65
    azimuths = 2 * np.pi * (np.arange(count) + rng.uniform(-0.2, 0.2, count)) / count
    ring = Microphones.omni(rng.uniform(0.04, 0.1) * from_angles(azimuths, rng.uniform(0, 0.7)))
    (array,) = scene.arrays
    flaws = Flaws(rng.uniform(0.75, 1.05), rng.uniform(0, 1), rng.uniform(0, 0.003), sphere=True)
    motion = Motion.still(
        (*array.motion.positions[0, :2], rng.uniform(1.0, 1.6)), (0, 0, rng.uniform(0, 360))
    )
    room = Room(scene.room.size, 0.0) if rng.random() < 0.5 else scene.room
    array = SceneArray(array.name, ring if flat else head(rng, count + 1), motion, flaws=flaws)
    return replace(scene, room=room, arrays=(array,), snr_db=rng.uniform(15, 45))


def _any_source(source: Source, room: Room, rng: np.random.Generator) -> Source:
    """Some start with the recording, some run, and some are plain noise."""
    draw, motion = rng.random(), source.motion
    if motion.moves and rng.random() < 0.6:
        source = replace(source, motion=Motion.still(motion.positions[0]))
    elif motion.moves and rng.random() < 0.25:
        spots = rng.uniform(0.4, room.size - 0.4, (24, 3))
        lengths = np.linalg.norm(np.diff(spots, axis=0, prepend=spots[:1]), axis=1)
        source = replace(source, motion=Motion.through(np.cumsum(lengths) / rng.uniform(1, 3.5), spots))
    if draw < 0.06:
        return replace(source, sound="noise")
    return replace(source, spans=None) if draw < 0.2 else source


def _with_own_noise(scene: Scene, rng: np.random.Generator) -> Scene:
    (array,), draw = scene.arrays, rng.random()
    position = rng.uniform(0.12, 0.3) * from_angles(rng.uniform(-np.pi, np.pi), rng.uniform(-0.8, -0.1))
    position = position * max(1, 1.5 * array.microphones.aperture / np.linalg.norm(position))
    if draw < 0.12 and array.microphones.aperture <= 0.3:
        return replace(
            scene, arrays=(replace(array, fan=Fan(position, rng.uniform(-22, -2), rng.uniform(20, 35))),)
        )
    if draw > 0.22 or array.microphones.aperture > 0.3:
        return scene
    files, playback = tuple(speech_files()[int(rng.integers(9)) :]), draw < 0.17
    voice = Loudspeaker(
        position,
        files or "voice",
        ((rng.uniform(0, 1), rng.uniform(4, 8)),),
        rng.uniform(-18, 0),
        playback,
        rng.uniform(0, 0.08),
        rng.uniform(0, 0.04),
        0.0 if playback else 30.0,
    )
    return replace(scene, arrays=(replace(array, loudspeaker=voice),))
