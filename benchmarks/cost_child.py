"""Timings for `benchmarks.cost`, as a script, so that it can run on any release.

    python cost_child.py RIG

For each line of input, which is stream, quiet or offline, it prints the CPU seconds of one pass.
"""

import contextlib
import io
import sys
import tempfile
import time

import numpy as np
import soundfile

import doa_tracking
from doa_tracking.cli import main as command

BLOCK_S = 0.05


def stream(rig, quiet):
    audio = {array.name: soundfile.read(array.audio[0], dtype="float32") for array in rig.arrays}
    for array in rig.arrays if quiet else ():
        samples, used = audio[array.name][0], audio[array.name][0].any(0)
        samples[:, used] = np.random.default_rng(list(array.name.encode())).normal(
            0, 1e-3, samples[:, used].shape
        )
    steps, push = (
        min(int(len(samples) / rate / BLOCK_S) for samples, rate in audio.values()),
        doa_tracking.Pipeline(rig).push,
    )
    start = time.process_time()
    for step in range(steps):
        for name, (samples, rate) in audio.items():
            size = round(BLOCK_S * rate)
            push(name, step * BLOCK_S, samples[step * size : (step + 1) * size], rate)
    return time.process_time() - start


def offline(rig):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        start = time.process_time()
        command(["track", str(rig.path), "--out", f"{folder}/tracks.csv"])
        return time.process_time() - start


if __name__ == "__main__":
    rig = doa_tracking.load_rig(sys.argv[1])
    for way in map(str.strip, sys.stdin):
        print(offline(rig) if way == "offline" else stream(rig, way == "quiet"), flush=True)
