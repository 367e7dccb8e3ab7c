"""Our tracks and ODAS's on the real recordings of single arrays, both scored by the cases' judge.

We run with our defaults. ODAS runs with ODAS_CONFIG, into which each array's geometry is put. Its own
configurations differ in sensitivity, so it also gets the best of those for each recording.
"""

from __future__ import annotations

import importlib
import json
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchmarks import odas
from benchmarks.data import data_folder
from benchmarks.tables import show
from doa_tracking import offline
from doa_tracking.io.audio_files import ArrayAudio
from doa_tracking.io.tables import write_tracks
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import STEP_S, Track, TrackSet

ENERGIES = ((0.4, 0.25), (0.3, 0.15), (0.15, 0.05))
"""Of a source that sounds and one that does not, in ODAS's configurations for various arrays."""


@dataclass(frozen=True, eq=False)
class Take:
    name: str
    rig: Rig
    truth: NDArray
    angle: str = "azimuth"
    """Which angle the judge compares."""


def clips(data: Path) -> Iterator[Take]:
    """The labels are in the names. They have no times, so a talker counts as sounding throughout."""
    folder, columns = data / "recordings" / "respeaker", importlib.import_module("judge").COLUMNS
    for path in sorted(folder.glob("*.flac")):
        rig = load_rig(folder / "rig.yaml", audio={"mic": path})
        rows = [
            (t, source, np.nan, np.nan, np.nan, 1, float(azimuth), float(elevation), np.nan)
            for t in np.arange(0, ArrayAudio(rig.arrays[0]).duration, STEP_S)
            for source, (azimuth, elevation) in enumerate(re.findall(r"a(\d+)e(\d+)", path.stem))
        ]
        yield Take(path.stem, rig, np.array(rows, [(name, float) for name in columns]))


def cases(data: Path) -> Iterator[Take]:
    """The real ones that ask for one array's bearings, since ODAS gives no positions."""
    for folder in sorted(credit.parent for credit in data.glob("cases/*/*/SOURCE.txt")):
        case, rig = json.loads((folder / "case.json").read_text()), load_rig(folder / "rig.yaml")
        if len(rig.arrays) == 1 and "bearing_recall" in case.get("least", {}):
            truth = importlib.import_module("judge").read(folder / "truth.csv")
            yield Take(folder.name, rig, truth, case.get("angle", "azimuth"))


def odas_steps(rig: Rig, config: str) -> Iterator[TrackSet]:
    """Its latest tracks at each of our steps, turned into the world's axes."""
    (array,), pose_of = rig.arrays, rig_poses(rig)
    audio = ArrayAudio(array)
    samples = np.concatenate([block.samples for block in audio.blocks()])[:, array.channels] * array.gains
    config = odas.for_array(config, array.microphones, rig.speed_of_sound)
    hop_s, hops = odas.tracks(config, samples, audio.sample_rate)
    for t in np.arange(STEP_S, len(hops) * hop_s, STEP_S):
        if pose := pose_of(array, t):
            latest = hops[int(t / hop_s) - 1]
            yield TrackSet(t, tuple(Track(key, direction=pose.rotation @ latest[key]) for key in latest))


def figures(take: Take, steps: Iterable[TrackSet]) -> NDArray:
    """Recall, precision, the RMS error in degrees, and the number of tracks."""
    judge = importlib.import_module("judge")
    with tempfile.TemporaryDirectory() as folder:
        write_tracks(Path(folder, "tracks.csv"), steps)
        found = judge.bearings(take.truth, judge.read(Path(folder, "tracks.csv")), take.angle)
    return np.array(
        [found[key] for key in ("bearing_recall", "bearing_precision", "bearing_deg", "ids")], float
    )


def compared(take: Take) -> NDArray:
    """The figures of ours, of ODAS as configured, and of ODAS with its highest F-score."""
    given = odas.given_config()
    configs = dict.fromkeys([given, *(odas.with_energies(given, *means) for means in ENERGIES)])
    theirs = [figures(take, odas_steps(take.rig, config)) for config in configs]
    best = max(theirs, key=lambda found: found[0] * found[1] / max(found[0] + found[1], 1e-9))
    return np.array([figures(take, offline.track(take.rig)), theirs[0], best])


def rows(takes: Iterable[Take]) -> Iterator[list[str]]:
    def cell(recall: float, precision: float, degrees: float, ids: float) -> str:
        return f"{recall:.2f} / {precision:.2f} / {degrees:.1f}° / {ids:.3g}".replace("nan°", "–")

    results, counts = [], []
    for take in takes:
        results.append(compared(take))
        counts.append(len(set(take.truth["id"])))
        yield [take.name, str(counts[-1]), *(cell(*found) for found in results[-1])]
    yield ["mean", f"{np.mean(counts):.3g}", *(cell(*found) for found in np.nanmean(results, 0))]


def main() -> None:
    if not (data := data_folder()) or not odas.is_given():
        print("Set DOA_TRACKING_DATA, ODASLIVE and ODAS_CONFIG for the comparison with ODAS.")
        return
    sys.path.append(str(data))
    header = ("recording", "sources", "ours", "ODAS as configured", "ODAS at its best sensitivity")
    for title, takes in (("Real ReSpeaker clips", clips), ("Real single arrays", cases)):
        show(f"{title}: bearings' recall / precision / RMS error / tracks", header, rows(takes(data)))


if __name__ == "__main__":
    main()
