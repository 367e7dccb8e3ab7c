"""CPU time of the whole offline pipeline: against pyroomacoustics' SRP-PHAT, and from 3 to 48 arrays."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.data import data_folder
from benchmarks.tables import show
from doa_tracking import offline
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.tables import write_tracks
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, SceneArray
from doa_tracking.simulation.simulate import simulate

REPEATS = 2
PEER_SECONDS = 4


def least_cpu(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def pipeline_cost(rig: Rig) -> float:
    """CPU seconds per second of audio, from the audio files to the CSV file."""
    with tempfile.TemporaryDirectory() as folder:
        spent = least_cpu(
            lambda: write_tracks(Path(folder, "tracks.csv"), offline.track_recording(rig, open_files(rig)))
        )
    return spent / soundfile.info(rig.arrays[0].audio[0]).duration


def srp_phat_cost(rig: Rig) -> float:
    """The same for one array's direction in each frame, without reading or transforming the audio."""
    import pyroomacoustics

    array = rig.arrays[0]
    samples, rate = soundfile.read(array.audio[0])
    spectra = pyroomacoustics.transform.stft.analysis(
        samples[: PEER_SECONDS * rate, array.channels], 512, 256
    ).T
    srp = pyroomacoustics.doa.SRP(array.microphones.positions[:, :2].T, rate, 512, n_grid=360)

    def locate() -> None:
        for frame in range(spectra.shape[2]):
            srp.locate_sources(spectra[:, :, frame : frame + 1], freq_range=[300, 4000])

    return least_cpu(locate) / PEER_SECONDS


def scaling_rows() -> Iterator[list[object]]:
    demo, rng = demo_scene(), np.random.default_rng(0)
    places = rng.uniform(0.5, demo.room.size - 0.5, (48, 3))
    arrays = tuple(
        SceneArray(f"m{k}", ("respeaker_usb_v2", "ambeo")[k % 2], Motion.still(place, (0, 0, 37 * k)))
        for k, place in enumerate(places)
    )
    with tempfile.TemporaryDirectory() as folder:
        rig = load_rig(write_simulation(simulate(replace(demo, arrays=arrays)), Path(folder)))
        for count in (3, 6, 12, 24, 48):
            cost = pipeline_cost(replace(rig, arrays=rig.arrays[:count]))
            yield [count, f"{cost:.3f}", f"{1000 * cost / count:.1f}", f"{1 / cost:.1f}×"]


def main() -> None:
    if data := data_folder():
        rig = load_rig(data / "scenes" / "respeaker_room" / "rig.yaml")
        # In turns, so that both meet the same moods of the machine.
        ours, peer = np.min([(pipeline_cost(rig) / len(rig.arrays), srp_phat_cost(rig)) for _ in range(3)], 0)
        row = (f"{ours:.4f}", f"{peer:.2f}", f"1/{peer / ours:.0f}", "1/100")
        header = ("whole pipeline", "SRP-PHAT", "ratio", "target")
        show("respeaker_room: CPU seconds per second of one array's audio", header, [row])
    else:
        print("Set DOA_TRACKING_DATA for the comparison with SRP-PHAT.")
    header = ("arrays", "CPU s per s", "CPU ms per s per array", "faster than real time")
    show("Two talkers at 16 kHz", header, scaling_rows())


if __name__ == "__main__":
    main()
