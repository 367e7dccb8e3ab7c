"""From a scene to what its arrays record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.acoustics import Acoustics
from doa_tracking.simulation.scene import Fan, Motion, Scene, SceneArray, Source
from doa_tracking.simulation.signals import activity, dry_signal, hum

TRUTH_STEP_S = 0.05
_PEAK = 0.25
_HUM_SOURCES = 4


@dataclass(frozen=True, eq=False)
class Simulation:
    scene: Scene
    audio: dict[str, Array]
    """Per array, (samples, microphones)."""
    images: dict[str, Array]
    """Per array, each source alone with its reverberation: (sources, samples, microphones). On request."""
    times: Array
    active: Array
    """(sources, times)."""


def simulate(
    scene: Scene, *, images: bool = False, advance: Callable[[], object] = lambda: None
) -> Simulation:
    """Record the scene, calling `advance` after each array.

    Each source and array has its own random stream, so one added at the end leaves the others as they were.
    """
    rate, length = scene.sample_rate, round(scene.duration * scene.sample_rate)
    acoustics = Acoustics(scene.room, rate, scene.speed_of_sound)
    times = np.arange(0, scene.duration - 1e-9, TRUTH_STEP_S)
    dry = [dry_signal(source, length, rate, _rng(scene, 0, k)) for k, source in enumerate(scene.sources)]
    active = np.array([activity(sound, rate, times) for sound in dry], bool).reshape(-1, len(times))
    sounding = active[:, np.searchsorted(times, np.arange(length) / rate, "right") - 1].any(axis=0)
    playing = [(sound, source.motion) for sound, source in zip(dry, scene.sources, strict=True)]
    for k, array in enumerate(scene.arrays):
        if array.fan:
            fan = Source(_carried(array.fan, array.motion, times), "fan", level_db=array.fan.level_db)
            playing.append((dry_signal(fan, length, rate, _rng(scene, 1, k)), fan.motion))

    audio: dict[str, Array] = {}
    separate: dict[str, Array] = {}
    for a, array in enumerate(scene.arrays):
        heard = np.zeros((len(playing), length, len(array.microphones)), np.float32)
        for k, (sound, motion) in enumerate(playing):
            heard[k] = acoustics.propagate(
                sound, motion, array.microphones, array.motion, _rng(scene, 2, a, k)
            )
        wanted = heard[: len(dry)].sum(axis=0)[sounding]
        power = np.mean(wanted**2) if wanted.size else 1.0
        noise = _noise(scene, acoustics, array, length, _rng(scene, 3, a))
        audio[array.name] = heard.sum(axis=0) + noise * float(np.sqrt(power * 10 ** (-scene.snr_db / 10)))
        if images:
            separate[array.name] = heard[: len(dry)]
        advance()

    gain = _PEAK / max(float(np.abs(samples).max()) for samples in audio.values())
    for samples in (*audio.values(), *separate.values()):
        samples *= gain
    return Simulation(scene, audio, separate, times, active)


def _rng(scene: Scene, *stream: int) -> np.random.Generator:
    return np.random.default_rng([scene.seed, *stream])


def _carried(fan: Fan, array: Motion, times: Array) -> Motion:
    return Motion.through(times, array.positions_at(times) + array.rotations_at(times) @ fan.position)


def _noise(
    scene: Scene, acoustics: Acoustics, array: SceneArray, length: int, rng: np.random.Generator
) -> Array:
    """Noise of unit power."""
    hiss = rng.standard_normal((length, len(array.microphones)), np.float32)
    if not scene.diffuse_noise:
        return hiss
    field = _diffuse_hum(acoustics, array.microphones, length, rng)
    return (1 - scene.diffuse_noise) ** 0.5 * hiss + scene.diffuse_noise**0.5 * field / field.std()


def _diffuse_hum(
    acoustics: Acoustics, microphones: Microphones, length: int, rng: np.random.Generator
) -> Array:
    rate = acoustics.sample_rate
    build_up = rate // 2
    sources = [hum(build_up + length, rate, rng) for _ in range(_HUM_SOURCES)]
    return np.sum([acoustics.diffuse(sound, microphones, rng)[build_up:] for sound in sources], axis=0)
