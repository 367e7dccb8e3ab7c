"""Running methods on a scene through the product's own pipeline."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.data import data_folder
from doa_tracking import offline, plugins
from doa_tracking.errors import UserError
from doa_tracking.evaluation.metrics import Score, score
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.recording import Recording
from doa_tracking.plugin_host import PluginError
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Scene
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import DoaFrame, TrackSet

ONE_TRACK = "tracker.max_sources=1"
NO_DATA = "Skipped: set DOA_TRACKING_DATA to the folder of the reference data."


@dataclass(frozen=True)
class Run:
    steps: list[TrackSet]
    score: Score
    cpu: float
    """Seconds of CPU time per second of audio, for the estimators and the tracker together."""


class Bench:
    """One scene's folder. Each estimator hears it once, however many trackers follow."""

    def __init__(self, folder: Path) -> None:
        self.rig_path, self.truth = folder / "rig.yaml", folder / "truth.csv"
        self._heard: dict[tuple[str, ...], tuple[list[DoaFrame], float]] = {}

    def run(
        self, estimator: str, tracker: str, *settings: str, smooth: bool = False, bounded: bool = True
    ) -> Run:
        """`settings` are as for `--set`. A pairing that cannot work raises `UserError`."""
        rig = load_rig(self.rig_path, estimator=estimator, tracker=tracker, settings=list(settings))
        rig = rig if bounded else replace(rig, bounds=None)
        plugins.check_pairing(rig)
        plugins.make_tracker(rig)
        audio = open_files(rig)
        key = (estimator, *(setting for setting in settings if setting.startswith("estimator.")))
        if key not in self._heard:
            start = time.process_time()
            self._heard[key] = list(offline.recording_frames(rig, audio)), time.process_time() - start
        frames, spent = self._heard[key]
        start = time.process_time()
        steps = list(offline.track_recording(rig, Recording(lambda: iter(frames), audio.poses), smooth))
        spent += time.process_time() - start
        return Run(steps, score(self.truth, steps), spent / frames[-1].t)

    def try_run(self, estimator: str, tracker: str, *settings: str) -> Run | None:
        """None for a pairing that the product refuses on this rig. A plugin's crash is no refusal."""
        try:
            return self.run(estimator, tracker, *settings)
        except PluginError:
            raise
        except UserError:
            return None


def reference(name: str) -> Bench | None:
    folder = data_folder()
    return Bench(folder / "scenes" / name) if folder else None


@contextmanager
def simulated(scene: Scene) -> Iterator[Bench]:
    with tempfile.TemporaryDirectory() as folder:
        yield Bench(write_simulation(simulate(scene), Path(folder)).parent)
