"""From a scene to what its arrays record."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.acoustics import Acoustics
from doa_tracking.simulation.scene import Loudspeaker, Motion, Scene, SceneArray, Source
from doa_tracking.simulation.signals import activity, dry_signal, hum

TRUTH_STEP_S = 0.05
_PEAK = 0.25
_HUM_SOURCES, _BABBLE_SOURCES = 4, 8


@dataclass(frozen=True, eq=False)
class Simulation:
    scene: Scene
    audio: dict[str, NDArray]
    """Per array, (samples, microphones)."""
    images: dict[str, NDArray]
    """Per array, each source alone with its reverberation: (sources, samples, microphones). On request."""
    times: NDArray
    active: NDArray
    """(sources, times)."""
    playback: dict[str, NDArray] = field(default_factory=dict)
    """What the loudspeaker was given, per array that records it."""
    gains: dict[str, NDArray] = field(default_factory=dict)
    """Per array, the factor by which each channel is off."""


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
    playing = list(zip(dry, scene.sources, strict=True))
    playback: dict[str, NDArray] = {}
    for k, array in enumerate(scene.arrays):
        if array.fan:
            fan = Source(_carried(array.fan.position, array.motion, times), "fan", None, array.fan.level_db)
            playing.append((dry_signal(fan, length, rate, _rng(scene, 1, k)), fan))
    for k, array in enumerate(scene.arrays):
        if own := array.loudspeaker:
            voice = Source(_carried(own.position, array.motion, times), own.sound, own.spans, own.level_db)
            given = dry_signal(voice, length, rate, _rng(scene, 7, k))
            playing.append((_radiated(own, given, rate), voice))
            if own.playback:
                playback[array.name] = given * (_PEAK / max(float(np.abs(given).max()), 1e-12))

    audio: dict[str, NDArray] = {}
    separate: dict[str, NDArray] = {}
    gains: dict[str, NDArray] = {}
    for a, array in enumerate(scene.arrays):
        microphones, gains[array.name] = _as_built(array, _rng(scene, 8, a))
        heard = np.zeros((len(playing), length, len(microphones)), np.float32)
        for k, (sound, source) in enumerate(playing):
            heard[k] = acoustics.propagate(
                sound, source.motion, microphones, array.motion, _rng(scene, 2, a, k), source.facing_deg
            )
        wanted = heard[: len(dry)].sum(axis=0)[sounding]
        power = np.mean(wanted**2) if wanted.size else 1.0
        noise = _noise(scene, acoustics, microphones, length, _rng(scene, 3, a))
        audio[array.name] = heard.sum(axis=0) + noise * float(np.sqrt(power * 10 ** (-scene.snr_db / 10)))
        audio[array.name] *= gains[array.name]
        if images:
            separate[array.name] = heard[: len(dry)] * gains[array.name]
        advance()

    gain = _PEAK / max(float(np.abs(samples).max()) for samples in audio.values())
    for samples in (*audio.values(), *separate.values()):
        samples *= gain
    return Simulation(scene, audio, separate, times, active, playback, gains)


def _rng(scene: Scene, *stream: int) -> np.random.Generator:
    return np.random.default_rng([scene.seed, *stream])


def _carried(position: NDArray, array: Motion, times: NDArray) -> Motion:
    return Motion.through(times, array.positions_at(times) + array.rotations_at(times) @ position)


def _as_built(array: SceneArray, rng: np.random.Generator) -> tuple[Microphones, NDArray]:
    """The microphones with their flaws, and the channels' gains."""
    flaws, stated = array.flaws, array.microphones
    built = replace(stated, body=Sphere() if flaws.sphere else stated.body).scaled(flaws.size)
    gains = 10 ** (rng.normal(0, flaws.gain_db, len(stated)) / 20)
    if flaws.position_m and stated.aperture:
        built = replace(built, positions=built.positions + rng.normal(0, flaws.position_m, (len(stated), 3)))
    return built, gains.astype(np.float32)


def _radiated(loudspeaker: Loudspeaker, given: NDArray, rate: int) -> NDArray:
    """Late, and with the harmonics of a cone that is driven hard."""
    added = given * np.abs(given)
    added -= given * (added @ given) / max(float(given @ given), 1e-30)
    sound = given + added * loudspeaker.distortion * given.std() / max(float(added.std()), 1e-30)
    return np.pad(sound, (round(loudspeaker.latency * rate), 0))[: len(given)]


def _noise(
    scene: Scene, acoustics: Acoustics, microphones: Microphones, length: int, rng: np.random.Generator
) -> NDArray:
    """Noise of unit power."""
    hiss = rng.standard_normal((length, len(microphones)), np.float32)
    if not scene.diffuse_noise:
        return hiss
    rate = scene.sample_rate
    build_up = rate // 2
    if scene.noise == "babble":
        talker = Source(Motion.still((0, 0, 0)))
        sources = [dry_signal(talker, build_up + length, rate, rng) for _ in range(_BABBLE_SOURCES)]
    else:
        sources = [hum(build_up + length, rate, rng) for _ in range(_HUM_SOURCES)]
    around = np.sum([acoustics.diffuse(sound, microphones, rng)[build_up:] for sound in sources], axis=0)
    return (1 - scene.diffuse_noise) ** 0.5 * hiss + scene.diffuse_noise**0.5 * around / around.std()
