"""Recordings in memory, for the listening benchmark."""

from __future__ import annotations

import dataclasses
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from doa_tracking import offline
from doa_tracking.evaluation.metrics import positions
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.recording import Recording
from doa_tracking.io.tables import read_table
from doa_tracking.rendering.tracked_sources import Cue
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.rig.poses import rig_poses
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Scene
from doa_tracking.simulation.simulate import TRUTH_STEP_S, simulate
from doa_tracking.types import AudioBlock, TrackSet

Audio = dict[str, NDArray]
"""By array, (samples, microphones)."""


@dataclass(frozen=True, eq=False)
class Take:
    """A recording in memory, with its truth at every `TRUTH_STEP_S`."""

    rig: Rig
    rate: int
    audio: Audio
    places: NDArray
    """(sources, times, 3)."""
    active: NDArray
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
        return list(offline.track_recording(self.rig, self.recording))

    def plus(self, audio: Audio) -> Take:
        return dataclasses.replace(self, audio={name: self.audio[name] + audio[name] for name in audio})

    def steps(self, samples: NDArray) -> NDArray:
        """Samples cut into the truth's steps."""
        count, size = self.active.shape[1], round(TRUTH_STEP_S * self.rate)
        return samples[: count * size].reshape(count, size, *samples.shape[1:])
