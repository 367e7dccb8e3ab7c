"""Tiny plugins that show what the pipeline gives them, and synthetic sound."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from doa_tracking.errors import UserError
from doa_tracking.frontend import FrontEnd
from doa_tracking.parameters import parameter
from doa_tracking.rig.load import parse_rig
from doa_tracking.types import STEP_S, DoaFrame, Track

RATE = 16000
SQUARE = [[0.032, 0, 0], [0, 0.032, 0], [-0.032, 0, 0], [0, -0.032, 0]]
METER, COUNTER = "offline_support:Meter", "offline_support:Counter"


class Meter:
    """Reports the level of each step, and keeps every sample."""

    built = []  # noqa: RUF012

    @dataclass(frozen=True)
    class Params:
        activity: float = parameter(0.5, "Copied into the frames.", maximum=1.0, live=True)
        needs: int = parameter(2, "The fewest microphones that it serves.")
        fails_after: int = parameter(10**9, "Samples until it raises.")

    def __init__(self, params, setup):
        if len(setup.microphones) < params.needs:
            raise UserError(f"it needs {params.needs} microphones.")
        self.params, self.setup = params, setup
        self.samples = np.zeros((0, len(setup.microphones)), np.float32)
        self.steps = 0
        Meter.built.append(self)

    def process(self, samples):
        self.samples = np.vstack([self.samples, samples])
        if len(self.samples) > self.params.fails_after:
            raise ZeroDivisionError("out of luck")
        size, frames = self.setup.sample_rate * STEP_S, []
        while (self.steps + 1) * size <= len(self.samples) + 1e-6:
            power = np.mean(self.samples[round(self.steps * size) : int((self.steps + 1) * size)] ** 2)
            self.steps += 1
            level = float(10 * np.log10(power + 1e-20))
            frames.append(
                DoaFrame(self.steps * STEP_S, STEP_S, level_db=level, activity=self.params.activity)
            )
        return frames


class Counter:
    """One track, whose x is the number of frames seen so far."""

    @dataclass(frozen=True)
    class Params:
        y: float = parameter(0.0, "The track's y.", minimum=0.0, live=True)
        fails_at: int = parameter(-1, "The count at which it raises.")

    def __init__(self, params, rig):
        self.params, self.count, self.times = params, 0, None

    def keep_history(self):
        self.times = []

    def step(self, t, observations):
        self.count += len(observations)
        if self.count == self.params.fails_at:
            raise KeyError("out of luck")
        if self.times is not None:
            self.times.append(t)
        return [self.track()]

    def smoothed(self):
        return ((t, [self.track()]) for t in self.times)

    def track(self):
        return Track(0, np.array([self.count, self.params.y, 0.0]))


def make_rig(*arrays, **top):
    """Each array is a name, or the keys that differ from a small square."""
    entries = [{"name": array} if isinstance(array, str) else array for array in arrays or ["a"]]
    entries = [{"name": "a", **({} if "preset" in e else {"microphones": SQUARE}), **e} for e in entries]
    return parse_rig({"arrays": entries, "estimator": METER, "tracker": COUNTER, **top}, Path("rig.yaml"))


def make_front_end(rate=RATE, **keys):
    Meter.built.clear()
    return FrontEnd(make_rig(keys).arrays[0], rate)


def in_blocks(samples, size, rate=RATE, start=0.0):
    return [(start + first / rate, samples[first : first + size]) for first in range(0, len(samples), size)]


def feed(front_end, blocks):
    return [frame for t, samples in blocks for frame in front_end.process(t, samples)] + front_end.flush()


def bursts(seconds, rate=RATE, seed=0, steady=False):
    """Noise in syllables of 0.15 s, each with a sharp onset."""
    t = np.arange(round(seconds * rate)) / rate
    envelope = (
        1.0 if steady else np.exp(-(t % 0.3) / 0.06) * (t % 0.3 < 0.15) * (t >= 0.3) * (t < seconds - 0.02)
    )
    return 0.1 * envelope * np.random.default_rng(seed).standard_normal(len(t))


def plane_wave(microphones, direction, signal, rate=RATE, hiss=1e-4, seed=1):
    """What the microphones record, shaped (samples, microphones)."""
    direction = np.asarray(direction, float) / np.linalg.norm(direction)
    steering = microphones.steering(np.fft.rfftfreq(len(signal), 1 / rate), [direction], 343.0)[:, 0]
    heard = np.fft.irfft(np.fft.rfft(signal)[:, None] * steering, len(signal), axis=0)
    return (heard + hiss * np.random.default_rng(seed).standard_normal(heard.shape)).astype(np.float32)
