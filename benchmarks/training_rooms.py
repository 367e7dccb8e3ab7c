"""The rooms that the default estimator is fitted in: one array each, of any kind, under any hardship."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.data import speech_files
from doa_tracking.geometry import from_angles, unit
from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig, Mask
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.realism import disturbed, head, roughened
from doa_tracking.simulation.scene import Fan, Flaws, Loudspeaker, Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import Simulation, simulate

DURATION_S = 7.0
FIRST_SEED = 1000
"""The rooms that accuracy is scored in have lower seeds."""


def in_a_shell(seed: int) -> bool:
    return seed % 8 == 7


def training_scene(seed: int) -> Scene:
    rng = np.random.default_rng([seed, 11])
    scene = random_scene(
        seed, speech_files=speech_files() if rng.random() < 0.85 else (), duration=DURATION_S
    )
    array = _any_array(scene.arrays[int(rng.integers(len(scene.arrays)))], rng)
    sources = tuple(_any_source(source, scene.room, rng) for source in scene.sources)
    draw = rng.random()
    rt60 = 0.0 if draw < 0.1 else rng.uniform(0.8, 1.4) if draw > 0.93 else scene.room.rt60
    scene = replace(
        scene,
        room=Room(scene.room.size, rt60),
        arrays=(array,),
        sources=sources,
        snr_db=rng.uniform(-4, 6) if rng.random() < 0.25 else rng.uniform(6, 45),
        diffuse_noise=float(rng.choice([0.0, 0.8, 0.99])),
    )
    scene = roughened(scene) if rng.random() < 0.7 else scene
    scene = disturbed(scene) if rng.random() < 0.75 else scene
    if in_a_shell(seed):
        return _shelled(scene, rng)
    return replace(scene, arrays=(_with_own_noise(scene.arrays[0], rng),))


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
    config = ArrayConfig(array.name, array.microphones, tuple(range(count)), masks=masks)
    if array.name not in simulation.playback:
        return config, samples
    return replace(config, playback=(count,)), np.column_stack([samples, simulation.playback[array.name]])


def _any_array(array: SceneArray, rng: np.random.Generator) -> SceneArray:
    """Home-made lines, flat and solid arrays and balls too, so that the fit knows more than the presets."""
    draw, layout, motion = rng.random(), array.layout, array.motion
    if draw < 0.3:
        axes = int(rng.integers(1, 4))
        spots = rng.uniform(-1, 1, (int(rng.integers(axes + 1, 8)), 3)) * (np.arange(3) < axes)
        layout = Microphones.omni(spots * rng.uniform(0.04, 0.17))
    elif draw < 0.38:
        count = int(rng.integers(3, 5))
        layout = Microphones.omni(
            rng.uniform(0.04, 0.14) * from_angles(np.arange(count) * 2 * np.pi / count, 0)
        )
    elif draw < 0.42:
        layout = Microphones.omni(head(rng).positions, Sphere())
    elif draw < 0.435:
        layout = str(rng.choice(["minidsp_uma16", "zylia_zm1"]))
    elif draw < 0.455:
        layout = Microphones.omni([(0, 0.085, 0), (0, -0.085, 0)], Sphere())
    if draw < 0.455 and not motion.moves and rng.random() < 0.5:  # level with the talkers
        motion = Motion.still((*motion.positions[0, :2], rng.uniform(1.2, 1.7)), motion.rpy_deg[0])
    if not motion.moves and rng.random() < 0.08:
        turn = np.outer((0, 1), (0, 0, rng.uniform(-90, 90) * DURATION_S))
        motion = Motion(np.array([0, DURATION_S]), motion.positions.repeat(2, 0), motion.rpy_deg + turn)
    return replace(array, layout=layout, motion=motion, fan=None)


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
    if motion.moves and rng.random() < 0.25:
        spots = rng.uniform(0.4, room.size - 0.4, (24, 3))
        lengths = np.linalg.norm(np.diff(spots, axis=0, prepend=spots[:1]), axis=1)
        source = replace(source, motion=Motion.through(np.cumsum(lengths) / rng.uniform(1, 3.5), spots))
    if draw < 0.06:
        return replace(source, sound="noise")
    return replace(source, spans=None) if draw < 0.2 else source


def _with_own_noise(array: SceneArray, rng: np.random.Generator) -> SceneArray:
    draw = rng.random()
    position = rng.uniform(0.12, 0.3) * from_angles(rng.uniform(-np.pi, np.pi), rng.uniform(-0.8, -0.1))
    position = position * max(1, 1.5 * array.microphones.aperture / np.linalg.norm(position))
    if draw < 0.12:
        return replace(array, fan=Fan(position, rng.uniform(-22, -2), rng.uniform(20, 35)))
    if draw > 0.22:
        return array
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
    return replace(array, loudspeaker=voice)
