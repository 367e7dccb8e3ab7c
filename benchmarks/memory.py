"""Peak memory of `doa-tracking track` with four arrays, for six minutes of audio and for an hour.

It writes 2 GB of temporary files.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.tables import show
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.demo import write_demo

# The kernel's own high-water mark: `ru_maxrss` would start from this process's.
_MEASURED = """
import re, sys
from doa_tracking.cli import main
assert main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def peak_megabytes(minutes: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        rig_path = write_demo(Path(folder))
        command = [sys.executable, "-c", _MEASURED, "track", str(rig_path), "--out", f"{folder}/tracks.csv"]
        for array in load_rig(rig_path).arrays:
            samples, rate = soundfile.read(array.audio[0], dtype="int16")
            path = f"{folder}/long-{array.name}.wav"
            with soundfile.SoundFile(path, "w", rate, samples.shape[1], "PCM_16") as file:
                for _ in range(int(np.ceil(60 * minutes * rate / len(samples)))):
                    file.write(samples)
            command += ["--audio", f"{array.name}={path}"]
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return int(output.split()[-1]) * 1024 / 1e6


def main() -> None:
    short, long = peak_megabytes(6), peak_megabytes(60)
    row = (f"{short:.0f} MB", f"{long:.0f} MB", f"{long / short - 1:+.1%}", "+10%, and under 250 MB")
    show("Peak memory, four arrays", ("6 minutes", "60 minutes", "growth", "target"), [row])


if __name__ == "__main__":
    main()
