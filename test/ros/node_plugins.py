"""Plugins that show what a node does with them."""

import ctypes
from dataclasses import dataclass

import numpy as np

from doa_tracking import DoaFrame, Track, UserError, parameter


@dataclass(frozen=True)
class Settings:
    x: float = parameter(1.0, "Where the track is.", minimum=0, maximum=9, live=True)
    y: float = parameter(2.0, "Never below x.")
    fails_at: int = parameter(0, "The call that raises; 0 for none.", minimum=0)
    mood: str = parameter("calm", "A choice.", choices=("calm", "wild"))

    def __post_init__(self):
        if self.y < self.x:
            raise UserError("y is below x.")


class _Plugin:
    Params = Settings

    def __init__(self, params, _):
        self.params, self._calls = params, 0

    def _count(self):
        self._calls += 1
        if self._calls == self.params.fails_at:
            raise ZeroDivisionError("on purpose")


class Beacon(_Plugin):
    """One track, at its parameters."""

    def step(self, t, observations):
        self._count()
        return [Track(0, np.array([self.params.x, self.params.y, 0.0]), covariance=np.eye(6))]

    def activity_map(self):
        return np.array([[self.params.x, self.params.y, 0.0, 0.5]])


class Blind(_Plugin):
    def step(self, t, observations):
        return []


class MapReader(Blind):
    needs = ("harmonics",)


class Meter(_Plugin):
    """One frame per call, whose level is the parameter x."""

    def process(self, samples):
        self._count()
        return [DoaFrame(0.05 * self._calls, 0.05, level_db=self.params.x)]


class Hanging:
    """Never returns from a C function, and holds the GIL meanwhile, as a deadlock in the middleware does."""

    @dataclass(frozen=True)
    class Params:
        pass

    def __init__(self, params, rig):
        self.params = params

    def step(self, t, observations):
        ctypes.PyDLL(None).sleep(600)
        return []
