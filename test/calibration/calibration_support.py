"""A simulated walk, ways to spoil its rig and sound, and a user who pastes what `check` prints."""

import contextlib
import copy
import io
import re
from functools import cache

import numpy as np
import soundfile
import yaml

from doa_tracking.cli import main
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate

RATE = 16000
ROOM = Room(np.array([6.0, 5.0, 2.8]), 0.3)
STOPS = [(2, 1.2), (4.6, 2.2), (4.4, 3.9), (1.4, 3.6), (1.8, 2.0), (3.6, 1.0), (3.2, 3.0)]
WALK = Motion.through(np.linspace(0, 18, len(STOPS)), [(x, y, 1.6) for x, y in STOPS])
STILL = Motion.still((3.1, 2.3, 1.6))
ARRAYS = {
    "desk": ("respeaker_usb_v2", [1.0, 1.0, 0.8], [0, 0, 20]),
    "ceiling": ("respeaker_usb_v2", [3.0, 4.3, 2.5], [180, 0, -120]),
    "stand": ("ambix", [5.2, 1.0, 1.3], [0, 0, 75]),
    "shelf": ("ambeo", [0.7, 4.2, 1.9], [0, 0, -40]),
}


@cache
def _recorded(arrays, talker, duration):
    return simulate(Scene(ROOM, arrays, (Source(talker),), duration, snr_db=22)).audio


@cache
def _array(name):
    preset, position, rpy = ARRAYS[name]
    return SceneArray(name, preset, Motion.still(position, rpy))


class Setup:
    """A sound rig and its audio, to be spoilt before `write`."""

    def __init__(self, folder, names=("desk", "ceiling", "stand"), talker=WALK, seconds=18):
        audio = _recorded(tuple(map(_array, ARRAYS)), talker, 18 if talker is WALK else seconds)
        self.folder = folder
        self.audio = {name: audio[name][: seconds * RATE].copy() for name in names}
        self.entries = {}
        for name in names:
            preset, position, rpy = copy.deepcopy(ARRAYS[name])
            self.entries[name] = {
                "preset": preset,
                "channels": [0, 1, 2, 3],
                "position": position,
                "rpy_deg": rpy,
            }

    @classmethod
    def of_one(cls, folder, layout):
        """Six seconds of one array, named "a"."""
        setup = cls(folder, ())
        array = SceneArray("a", layout, Motion.still((1.0, 1.0, 0.9)))
        setup.audio["a"] = _recorded((array,), WALK, 6)["a"].copy()
        shape = {"preset": layout} if isinstance(layout, str) else {"microphones": layout.positions.tolist()}
        setup.entries["a"] = {**shape, "channels": list(range(len(array.microphones)))}
        return setup

    def write(self):
        for name, samples in self.audio.items():
            soundfile.write(self.folder / f"{name}.wav", samples, RATE, "FLOAT")
        arrays = [{"name": name, "audio": f"{name}.wav", **entry} for name, entry in self.entries.items()]
        rig = {"bounds": {"min": [0, 0, 0], "max": ROOM.size.tolist()}, "arrays": arrays}
        (self.folder / "rig.yaml").write_text(yaml.safe_dump(rig, sort_keys=False, default_flow_style=None))
        return self.folder / "rig.yaml"

    def check(self, *flags):
        return run("check", self.write(), *flags)

    def paste(self, report, instead=False):
        """Put the printed rig lines into the entries: the first mend of each finding, or the other."""
        for finding in report.split("\n  - ")[1:]:
            name = re.search(r"In the entry of (\w+)", finding)[1]
            mend = finding.split("Or instead:")[int(instead)]
            lines = yaml.safe_load("\n".join(re.findall(r"^ {6}(\w+: .*)$", mend, re.MULTILINE)))
            self.entries[name].update(lines)
            if "in place of its `preset`" in mend:
                del self.entries[name]["preset"]


def run(*arguments):
    """The exit status, and all that was printed."""
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(out):
        status = main([str(argument) for argument in arguments])
    return status, out.getvalue()


def words(report):
    return " ".join(report.split())


def blamed(report):
    return re.findall(r"^(\w+): \d+ finding", report, re.MULTILINE)


def degrees_apart(first, second):
    return np.abs((np.subtract(first, second) + 180) % 360 - 180)
