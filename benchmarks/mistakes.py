"""The watch on the rig: how often it accuses a sound one, and how often it names a mistake."""

from __future__ import annotations

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from benchmarks.data import speech_files
from benchmarks.tables import show
from doa_tracking import offline
from doa_tracking.calibration.watch.array_watch import ArrayWatch
from doa_tracking.calibration.watch.start_times import StartWatch
from doa_tracking.geometry import Pose
from doa_tracking.io.audio_files import ArrayAudio, open_files
from doa_tracking.rig.channel_orders import GSTREAMER, moved
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import AudioBlock, DoaFrame, Observation, TrackSet

ROOMS = range(3000, 3040)
"""No threshold was chosen in these. Every second one is `realistic`."""
SECONDS, RATE = 12.0, 16000
CARD = 8

Mistake = tuple[str, ArrayConfig, NDArray, str]
"""Its kind, the rig entry, the input, and what the warning must say."""


def watched(array: ArrayConfig, samples: NDArray) -> str:
    blocks = [
        AudioBlock(array.name, k / RATE, RATE, samples[k : k + RATE]) for k in range(0, len(samples), RATE)
    ]
    watch = ArrayWatch(array, blocks[0], 343.0)
    for block in blocks:
        watch.add(block, [DoaFrame(0.0, 0.0, activity=1.0)])
    watch.finish()
    return " ".join(watch.problems())


def starts(rig: Rig, frames: list[DoaFrame], late: float) -> str:
    """What is said of the last array, if its recorder started `late`."""
    watch, name = StartWatch(rig), rig.arrays[-1].name
    for frame in frames:
        t = frame.t - late * (frame.array == name)
        if t > 0:
            watch.add(TrackSet(t, observations=(Observation(replace(frame, t=t), Pose()),)))
    watch.judge()
    return " ".join(watch.problems.values())


def mistakes(array: ArrayConfig, samples: NDArray, rng: np.random.Generator) -> Iterator[Mistake]:
    assert array.microphones is not None
    count = samples.shape[1]
    array = replace(array, channels=tuple(range(count)), channel_count=None)
    yield "One signal on all channels", array, samples[:, [0] * count], "copies"
    if array.microphones.patterns[:, 1:].any():
        true = "ambix" if array.preset == "ambix" else "ambeo"
        for stated in sorted({"ambix", "ambeo", "fuma"} - {true}):
            other = replace(array, preset=stated, microphones=PRESETS[stated].microphones)
            yield "Another ambisonic format", other, samples, f"`preset: {true}`"
        return
    plain = replace(array, preset=None)
    for factor in (0.5, 2.0, 10.0):
        scaled = replace(plain, microphones=array.microphones.scaled(factor))
        yield f"Geometry times {factor:g}", scaled, samples, "wrong size"
    if count < CARD:
        card, shift = np.pad(samples, ((0, 0), (0, CARD - count))), int(rng.integers(1, CARD))
        rotated = [(channel + shift) % CARD for channel in range(count)]
        yield "A rotated card", plain, np.roll(card, shift, axis=1), str(rotated)
        from_1 = replace(plain, channels=tuple(range(1, count + 1)))
        yield "`channels` counted from 1", from_1, card, str(list(range(count)))
        reordered = str(list(moved(array.channels, GSTREAMER[CARD])))
        yield "GStreamer's order", plain, card[:, list(GSTREAMER[CARD])], reordered
    skewed = samples.copy()
    skewed[1:, 1::2] = samples[:-1, 1::2]
    yield (
        "Every second channel one sample late",
        plain,
        skewed,
        f"`delay_samples: {[k % 2 for k in range(count)]}`",
    )
    treble = np.diff(samples[:, 0], prepend=0).reshape(-1, RATE // 4).std(1).min() / 2**0.5
    shared = 2 * treble * rng.normal(size=(len(samples), 1))
    yield "Electrical noise, 6 dB over the hiss", array, samples + shared, "electrical"
    fine, steps = signal.resample_poly(samples, 4, 1, axis=0).T, 4 * np.arange(len(samples))
    rates = 1 + rng.permutation(np.linspace(0, 150e-6, count))
    drifting = [
        np.interp(steps * rate, np.arange(len(row)), row) for rate, row in zip(rates, fine, strict=True)
    ]
    files = replace(array, audio=tuple(Path(f"{channel}.wav") for channel in range(count)))
    yield "Mono files up to 150 ppm apart", files, np.column_stack(drifting), "drift"


def main() -> None:
    outcomes: dict[str, list[tuple[bool, bool]]] = defaultdict(list)
    accused, costs = [], []
    for seed in ROOMS:
        scene = random_scene(seed, speech_files=speech_files(), duration=SECONDS, realistic=seed % 2 == 1)
        with tempfile.TemporaryDirectory() as folder:
            rig = load_rig(write_simulation(simulate(scene), Path(folder)))
            audio = [next(ArrayAudio(array).blocks(SECONDS)).samples for array in rig.arrays]
            frames = list(offline.recording_frames(rig, open_files(rig)))
        began = time.process_time()
        said = [watched(array, samples) for array, samples in zip(rig.arrays, audio, strict=True)]
        costs.append((time.process_time() - began) / len(audio))
        accused.append(any(said) or bool(starts(rig, frames, 0.0)))
        if not scene.sources:
            continue
        late = starts(rig, frames, 3.0)
        outcomes["A file that starts 3 s late"].append(
            (bool(late), "time_offset: 3.0" in late or "time_offset: 2.9" in late)
        )
        for array, samples in zip(rig.arrays[:2], audio, strict=False):
            own = samples[:, list(array.channels)]
            for kind, stated, spoilt, wanted in mistakes(array, own, np.random.default_rng(seed)):
                warning = watched(stated, spoilt.astype(np.float32))
                outcomes[kind].append((bool(warning), wanted in warning))
    rows = [(kind, len(each), *np.sum(each, axis=0).tolist()) for kind, each in sorted(outcomes.items())]
    show("Mistakes", ["mistake", "tried", "warned", "cause named"], rows)
    sound = [(len(accused), sum(accused), round(1000 * float(np.median(costs))))]
    show("Sound rigs", ["rooms", "with a warning", "CPU per array (ms)"], sound)
