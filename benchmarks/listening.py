"""Extraction and rendering: interference, direction and speed. docs/listening.md states the methods."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks.data import data_folder, speech_files
from benchmarks.interference import extracted, overlay_gains, twin, twin_gains
from benchmarks.tables import show
from benchmarks.takes import Take
from doa_tracking import offline_rendering
from doa_tracking.geometry import Pose, angle_between
from doa_tracking.rendering import extractor, renderer
from doa_tracking.rendering.tracked_sources import Cue, StoredSources, cues_of
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate

CONDITIONS = {"three_talkers": (0.4, 25.0), "respeaker_room": (0.35, 20.0)}
"""RT60 and SNR, as the reference data states them."""
LISTENERS = ((3.0, 2.5, 1.5), (1.8, 2.2, 1.5), (4.4, 3.2, 1.7), (3.2, 0.8, 1.5), (2.5, 4.4, 1.2))


def rendered(
    take: Take, cues: Iterable[Cue], method: str, listener: Sequence[float], order: int = 1
) -> NDArray:
    pose, engine = Pose(np.array(listener)), renderer.Renderer(take.rate, order, method)
    with closing(StoredSources(cues)) as sources:
        pieces = offline_rendering.render(take.rig, take.recording, sources, engine, lambda _: pose)
        return np.vstack([samples[:, :4] for t, samples in pieces if t >= 0])


def intensity(take: Take, ambix: NDArray) -> NDArray:
    """The intensity vector of each step. It points at the source."""
    return take.steps(ambix[:, :1] * ambix[:, [3, 1, 2]]).sum(axis=1)


def median_error_deg(first: NDArray, second: NDArray) -> float:
    return float(np.degrees(np.median(angle_between(first, second))))


def reference_scene(duration: float = 12.0, sample_rate: int = 16000) -> Scene:
    """Three people who walk among four tetrahedral arrays, and all talk for some of the time."""
    corners = [(1.0, 1.0, 1.3), (5.0, 1.1, 1.8), (5.1, 4.0, 1.2), (0.9, 3.9, 1.7)]
    arrays = [SceneArray(f"m{k}", "ambeo", Motion.still(at, (0, 0, 70 * k))) for k, at in enumerate(corners)]
    walks = [
        ((1.8, 1.2, 1.7), (4.3, 1.7, 1.7)),
        ((3.6, 3.8, 1.5), (1.5, 3.2, 1.5)),
        ((5.4, 2.0, 1.6), (5.4, 3, 1.6)),
    ]
    turns = [(0.0, 0.5), (0.3, 0.8), (0.6, 1.0)]
    sources = [
        Source(
            Motion.through((0, duration), walk),
            tuple(speech_files()[k::3]) or "voice",
            (np.multiply(turn, duration),),
        )
        for k, (walk, turn) in enumerate(zip(walks, turns, strict=True))
    ]
    return Scene(Room(np.array([6.0, 5.0, 3.0]), 0.4), tuple(arrays), tuple(sources), duration, sample_rate)


def reference_errors(scene: Scene, listeners: Sequence[Sequence[float]], track: bool) -> NDArray:
    """(listeners, methods): against an ambisonic microphone that is simulated at each listener's place."""
    take = Take.simulated(scene)[0]
    cues = list(cues_of(take.tracked())) if track else take.true_cues
    probes = [SceneArray(f"l{k}", "ambix", Motion.still(place)) for k, place in enumerate(listeners)]
    references = simulate(dataclasses.replace(scene, arrays=tuple(probes))).audio.values()
    sounding = take.active.any(axis=0)
    errors = np.zeros((len(listeners), len(renderer.METHODS)))
    for row, place, reference in zip(errors, listeners, references, strict=True):
        heard = [intensity(take, rendered(take, cues, method, place)) for method in renderer.METHODS]
        row[:] = [median_error_deg(each[sounding], intensity(take, reference)[sounding]) for each in heard]
    return errors


def interference_rows(scenes: Path) -> Iterator[list[str]]:
    for name, conditions in CONDITIONS.items():
        take = Take.read(scenes / name)
        copy, images = Take.simulated(twin(take, *conditions))
        steps = copy.tracked()
        for method in extractor.METHODS:
            cases = {
                "recording + overlay, true positions": [
                    overlay_gains(take, k, method) for k in range(len(images))
                ],
                "twin, true positions": twin_gains(copy, images, None, method),
                "twin, tracked": twin_gains(copy, images, steps, method),
            }
            for case, gains in cases.items():
                sir, sdr = np.reshape(list(filter(None, gains)), (-1, 2)).T
                each = ", ".join(f"{value:.1f}" for value in sir)
                yield [name, method, case, f"{sir.mean():.1f}", each, f"{sdr.mean():.1f}"]


def triangle_rows(scenes: Path) -> Iterator[list[str]]:
    take, listener = Take.read(scenes / "foa_triangle"), (4.0, 5.0, 1.5)
    for label, cues in (("true positions", take.true_cues), ("tracked", list(cues_of(take.tracked())))):
        vectors = [intensity(take, rendered(take, cues, method, listener)) for method in renderer.METHODS]
        yield [label, *(f"{median_error_deg(each, take.places[0] - listener):.1f}°" for each in vectors)]


def reference_rows() -> Iterator[list[str]]:
    errors = reference_errors(reference_scene(), LISTENERS, track=True)
    for label, row in zip([*map(str, LISTENERS), "mean"], [*errors, errors.mean(axis=0)], strict=True):
        yield [label, *(f"{error:.1f}°" for error in row)]


def speed_rows() -> Iterator[list[str]]:
    """All three sources are rendered throughout."""
    for rate in (16000, 48000):
        scene = reference_scene(sample_rate=rate)
        take = Take.simulated(scene)[0]
        cues, speeds = take.true_cues, []
        for method in ("tracked", *extractor.METHODS):
            start = time.process_time()
            if method in extractor.METHODS:
                extracted(take, cues, extractor.Extractor(rate, method))
            else:
                rendered(take, cues, method, LISTENERS[0], order=3)
            speeds.append(f"{scene.duration / (time.process_time() - start):.1f}")
        yield [f"{rate} Hz", *speeds]


def main() -> None:
    data = data_folder()
    if data:
        header = ("scene", "method", "measured on", "SIR gain", "per talker", "SDR gain")
        show("Extraction: dB over the nearest microphone", header, interference_rows(data / "scenes"))
        title = "foa_triangle at 4,5,1.5: median angle from the intensity vector to the source"
        show(title, ("tracks", *renderer.METHODS), triangle_rows(data / "scenes"))
    else:
        print("Set DOA_TRACKING_DATA for the tables that need the reference data.")
    title = "Median angle to the intensity vector of a simulated microphone at the listener's place"
    show(title, ("listener", *renderer.METHODS), reference_rows())
    header = ("sample rate", "render, order 3", *(f"extract, {method}" for method in extractor.METHODS))
    show("Seconds of audio per CPU second: four arrays, three sources", header, speed_rows())


if __name__ == "__main__":
    main()
