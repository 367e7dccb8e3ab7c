"""Extraction and rendering: interference, direction and speed. docs/listening.md states the methods."""

from __future__ import annotations

import dataclasses
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.data import data_folder, speech_files
from doa_tracking import listening, offline
from doa_tracking.evaluation.metrics import positions
from doa_tracking.geometry import Array, Pose, angle_between
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.recording import AudioBlock, Recording
from doa_tracking.io.tables import read_table
from doa_tracking.rendering import extractor, renderer
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.sources import Cue, StoredSources, cues_of
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.rig.poses import rig_poses
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import TRUTH_STEP_S, simulate
from doa_tracking.types import TrackSet

CONDITIONS = {"three_talkers": (0.4, 25.0), "respeaker_room": (0.35, 20.0)}
"""RT60 and SNR, as the reference data states them."""
LISTENERS = ((3.0, 2.5, 1.5), (1.8, 2.2, 1.5), (4.4, 3.2, 1.7), (3.2, 0.8, 1.5), (2.5, 4.4, 1.2))

Audio = dict[str, Array]
"""By array, (samples, microphones)."""


@dataclass(frozen=True, eq=False)
class Take:
    """A recording in memory, with its truth at every `TRUTH_STEP_S`."""

    rig: Rig
    rate: int
    audio: Audio
    places: Array
    """(sources, times, 3)."""
    active: Array
    """(sources, times)."""

    @classmethod
    def read(cls, folder: Path) -> Take:
        rig = load_rig(folder / "rig.yaml")
        blocks, truth = list(open_files(rig)), read_table(folder / "truth.csv")
        audio = {
            array.name: np.vstack([b.samples[:, array.channels] for b in blocks if b.array == array.name])
            for array in rig.arrays
        }
        bare = [
            dataclasses.replace(array, channels=tuple(range(len(array.channels))), channel_count=None)
            for array in rig.arrays
        ]
        sources = [truth[truth["id"] == identity] for identity in np.unique(truth["id"])]
        places, active = np.array(list(map(positions, sources))), np.array([s["active"] for s in sources])
        return cls(dataclasses.replace(rig, arrays=tuple(bare)), blocks[0].sample_rate, audio, places, active)

    @classmethod
    def simulated(cls, scene: Scene) -> tuple[Take, list[Audio]]:
        """The take, and each source alone."""
        simulation = simulate(scene, images=True)
        with tempfile.TemporaryDirectory() as folder:
            take = cls.read(write_simulation(dataclasses.replace(simulation, images={}), Path(folder)).parent)
        images = simulation.images
        return take, [{name: images[name][k] for name in images} for k in range(len(scene.sources))]

    @property
    def recording(self) -> Recording:
        def read() -> Iterator[AudioBlock]:
            for first in range(0, max(map(len, self.audio.values())), self.rate):
                for name, samples in self.audio.items():
                    yield AudioBlock(name, first / self.rate, self.rate, samples[first : first + self.rate])

        return Recording(read, rig_poses(self.rig))

    @property
    def true_cues(self) -> list[Cue]:
        """Positions only: nothing is told about who speaks when."""
        steps = np.ndindex(self.active.shape)
        return [Cue(step * TRUTH_STEP_S, k, *self.places[k, step].tolist()) for k, step in steps]

    def tracked(self) -> list[TrackSet]:
        return list(offline.track(self.rig, self.recording))

    def plus(self, audio: Audio) -> Take:
        return dataclasses.replace(self, audio={name: self.audio[name] + audio[name] for name in audio})

    def steps(self, samples: Array) -> Array:
        """Samples cut into the truth's steps."""
        count, size = self.active.shape[1], round(TRUTH_STEP_S * self.rate)
        return samples[: count * size].reshape(count, size, *samples.shape[1:])


class RepeatingExtractor(extractor.Extractor):
    """Applies the masks that are in `masks`, and adds those that are not."""

    def __init__(self, sample_rate: int, method: str, masks: dict[float, Array]) -> None:
        super().__init__(sample_rate, method)
        self._masks = masks

    def shares(self, moment: Moment) -> Array:
        if moment.t not in self._masks:
            self._masks[moment.t] = super().shares(moment)
        return self._masks[moment.t]


def extracted(take: Take, cues: Iterable[Cue], engine: extractor.Extractor) -> dict[int, Array]:
    signals: dict[int, Array] = {}
    length = max(map(len, take.audio.values())) + take.rate
    with closing(StoredSources(cues)) as sources:
        for t, pieces in listening.extract(take.rig, take.recording, sources, engine):
            first = round(t * take.rate)
            for identity, piece in pieces.items() if first >= 0 else ():
                signals.setdefault(identity, np.zeros(length))[first : first + len(piece)] = piece
    return {identity: take.steps(signal) for identity, signal in signals.items()}


def rendered(
    take: Take, cues: Iterable[Cue], method: str, listener: Sequence[float], order: int = 1
) -> Array:
    pose, engine = Pose(np.array(listener)), renderer.Renderer(take.rate, order, method)
    with closing(StoredSources(cues)) as sources:
        pieces = listening.render(take.rig, take.recording, sources, engine, lambda _: pose)
        return np.vstack([samples[:, :4] for t, samples in pieces if t >= 0])


def nearest_microphone(take: Take, audio: Audio, places: Array) -> Array:
    """At each step, the signal of the microphone that is nearest to the place."""
    where = np.vstack(
        [a.microphones.positions @ a.pose.rotation.T + a.pose.position for a in take.rig.arrays]
    )
    nearest = np.linalg.norm(places[:, None] - where, axis=-1).argmin(axis=1)
    return take.steps(np.hstack([audio[a.name] for a in take.rig.arrays]))[np.arange(len(places)), :, nearest]


def ratio_db(wanted: Array, unwanted: Array) -> float:
    return float(10 * np.log10(np.sum(wanted**2) / np.sum(unwanted**2)))


def gains_db(
    take: Take, alone: Audio, places: Array, cues: list[Cue], followers: Array, method: str
) -> tuple[float, float]:
    """The gains in SIR and SDR for the talker who sounds like `alone`, over the nearest microphone.

    At each step, `followers` is the id of the talker's track, or -1 to leave the step out. For the SIR,
    the talker alone goes through the very filters that the mixture chose. For the SDR, all that differs
    from the talker's unmasked beam counts as error.
    """
    counted = np.flatnonzero(followers >= 0)

    def output(audio: Audio, masks: dict[float, Array]) -> Array:
        heard = dataclasses.replace(take, audio=audio)
        signals = extracted(heard, cues, RepeatingExtractor(take.rate, method, masks))
        return np.array([signals[followers[step]][step] for step in counted])

    masks: dict[float, Array] = {}
    mixed, own = output(take.audio, masks), output(alone, masks)
    clean = output(alone, {t: np.ones_like(mask) for t, mask in masks.items()})
    clean *= np.sum(clean * mixed) / np.sum(clean**2)
    talker, everything = (nearest_microphone(take, audio, places)[counted] for audio in (alone, take.audio))
    raw = ratio_db(talker, everything - talker)
    return ratio_db(own, mixed - own) - raw, ratio_db(clean, mixed - clean) - raw


def overlay_gains(take: Take, k: int, method: str) -> tuple[float, float] | None:
    """Lay talker k's longest solo over the whole recording, again and again, and extract that copy.

    Each copy has a track of its own. A step counts if others speak, and none within a metre.
    """
    solo = take.active[k] & (take.active.sum(axis=0) == 1)
    runs = _runs(
        solo & ~np.convolve(np.delete(take.active, k, 0).any(axis=0), np.ones(8))[: len(solo)].astype(bool)
    )
    first, last = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
    if (last - first) * TRUTH_STEP_S < 1.5:
        return None
    copies, steps = np.divmod(np.arange(len(solo)), last - first)
    alone = {name: np.vstack(take.steps(audio)[first + steps]) for name, audio in take.audio.items()}
    places, ids = take.places[k, first + steps], len(take.places) + copies
    cues = [Cue(step * TRUTH_STEP_S, int(ids[step]), *place) for step, place in enumerate(places.tolist())]
    apart = np.linalg.norm(take.places - places, axis=-1).min(axis=0) > 1.0
    followers = np.where(apart & take.active.any(axis=0), ids, -1)
    return gains_db(take.plus(alone), alone, places, take.true_cues + cues, followers, method)


def twin(take: Take, rt60: float, snr_db: float) -> Scene:
    """The same room, arrays, paths and turns, simulated anew so that each talker is known alone."""
    arrays = [
        SceneArray(
            a.name,
            a.preset,
            Motion.still(
                a.pose.position, Rotation.from_matrix(a.pose.rotation).as_euler("xyz", degrees=True)
            ),
        )
        for a in take.rig.arrays
    ]
    times, count = np.arange(take.active.shape[1]) * TRUTH_STEP_S, len(take.active)
    sources = [
        Source(
            Motion.through(times, places),
            tuple(speech_files()[k::count]),
            tuple(_runs(active) * TRUTH_STEP_S),
        )
        for k, (places, active) in enumerate(zip(take.places, take.active, strict=True))
    ]
    duration = len(times) * TRUTH_STEP_S
    return Scene(Room(take.rig.bounds.max, rt60), tuple(arrays), tuple(sources), duration, snr_db=snr_db)


def twin_gains(
    take: Take, images: list[Audio], steps: list[TrackSet] | None, method: str
) -> list[tuple[float, float]]:
    """For each talker, over the steps in which another speaks too. Tracks are `steps`, or else the truth."""
    cues = take.true_cues if steps is None else list(cues_of(steps))
    gains = []
    for k, alone in enumerate(images):
        followers = np.full(take.active.shape[1], k) if steps is None else _followers(cues, take.places[k])
        followers[~take.active[k] | (take.active.sum(axis=0) < 2)] = -1
        if np.any(followers >= 0):
            gains.append(gains_db(take, alone, take.places[k], cues, followers, method))
    return gains


def _followers(cues: list[Cue], places: Array) -> Array:
    """At each step, the id of the nearest track within a metre, or -1."""
    ids, distances = np.full(len(places), -1), np.ones(len(places))
    for cue in cues:
        step = min(round(cue.t / TRUTH_STEP_S), len(places) - 1)
        distance = np.linalg.norm(places[step] - (cue.x, cue.y, cue.z))
        if distance < distances[step]:
            ids[step], distances[step] = cue.id, distance
    return ids


def _runs(flags: Array) -> Array:
    return np.flatnonzero(np.diff(np.pad(flags.astype(int), 1))).reshape(-1, 2)


def intensity(take: Take, ambix: Array) -> Array:
    """The intensity vector of each step. It points at the source."""
    return take.steps(ambix[:, :1] * ambix[:, [3, 1, 2]]).sum(axis=1)


def median_error_deg(first: Array, second: Array) -> float:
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


def reference_errors(scene: Scene, listeners: Sequence[Sequence[float]], track: bool) -> Array:
    """(listeners, methods): against an ambisonic microphone that is simulated at each listener's place."""
    take = Take.simulated(scene)[0]
    cues = list(cues_of(take.tracked())) if track else take.true_cues
    probes = [SceneArray(f"l{k}", "ambix", Motion.still(place)) for k, place in enumerate(listeners)]
    references = simulate(dataclasses.replace(scene, arrays=tuple(probes))).audio.values()
    sounding = take.active.any(axis=0)
    return np.array(
        [
            [
                median_error_deg(
                    intensity(take, rendered(take, cues, method, place))[sounding],
                    intensity(take, reference)[sounding],
                )
                for method in renderer.METHODS
            ]
            for place, reference in zip(listeners, references, strict=True)
        ]
    )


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


def show(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)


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
