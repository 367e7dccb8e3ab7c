"""Each compiled twin is held to its plain function, call by call, on the arguments of whole runs."""

import copy
import logging
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from doa_tracking import Pipeline, compiled, load_rig
from doa_tracking.estimators.direct_path.noise import Noise
from doa_tracking.estimators.direct_path.search import Search
from doa_tracking.geometry import from_angles, sphere_points
from doa_tracking.io.audio_files import open_files
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Fan, Loudspeaker, Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate

pytestmark = pytest.mark.skipif(not compiled.twins(), reason="the kernels are not built, or are switched off")

TOLERANCE = 2e-3
"""Of an array's largest value. In single precision, a sharp ray's likelihood loses three digits."""
TIES = 0.01
"""The share of calls that may differ, since rounding can put a value on either side of a threshold."""
TELLING = {
    # A hopeless hypothesis may step through its array, from where any rounding sends it anywhere.
    "_fit": lambda fits, plain: [
        each[plain.log_likelihoods > plain.log_likelihoods.max() - 30] for each in fits
    ]
}

ROOM = Room(np.array([6.0, 5.0, 2.8]), rt60=0.3)
WALKER = Source(Motion.through((0, 4), [(2, 2, 1.6), (4.5, 3, 1.6)]), spans=((0.4, 2.2), (3.0, 4.0)))
SITTER = Source(Motion.still((1.5, 4, 1.2)), spans=((1.5, 4.0),))
WHISTLE = Source(Motion.still((4, 1, 1.2)), "tone", spans=((2.0, 3.0),))


def at(name, layout, place, **options):
    return SceneArray(name, layout, Motion.still(place, (0, 0, 40 * len(name))), **options)


RING = at("ring", "respeaker_usb_v2", (1, 1, 0.8))
LINE = at("line", Microphones.omni([(0, 0, 0), (0.06, 0, 0), (0.2, 0, 0)]), (3, 0.3, 1.5))
WIDE = at("wide", Microphones.omni(0.2 * from_angles(np.arange(5) * 1.2, 0)), (5, 1, 1))
SPREAD = at("spread", Microphones.omni(1.2 * sphere_points(6) * (1, 1, 0.5)), (3, 2.5, 1.3))
ROBOT = SceneArray(
    "robot",
    "respeaker_usb_v2",
    Motion.through((0, 4), [(1, 1, 0.6), (3, 1, 0.6)]),
    fan=Fan(np.array([-0.2, 0, -0.1])),
    loudspeaker=Loudspeaker(np.array([0.1, 0, -0.1]), spans=((1.0, 2.0),)),
)
SCENES = {
    "mixed": Scene(
        ROOM, (RING, at("tetra", "ambeo", (5, 4, 2)), at("b", "ambix", (5, 1, 1))), (WALKER, SITTER)
    ),
    "lines": Scene(ROOM, (LINE, WIDE), (WALKER, WHISTLE), source_height=1.6, sample_rate=22050),
    "robot": Scene(ROOM, (ROBOT,), (SITTER,), bounds=False, sample_rate=48000),
    "spread": Scene(ROOM, (SPREAD, RING), (WALKER,)),
}


def spoil(samples, rate):
    """Each fault of a channel in turn."""
    third, rng = rate // 3, np.random.default_rng(0)
    samples[rate : rate + 9, 1] = np.nan
    samples[4 * third : 5 * third] = samples[4 * third : 5 * third].clip(-0.01, 0.01) * 20
    samples[5 * third : 7 * third, 2] = 0
    samples[7 * third : 9 * third, 1] = rng.normal(0, 0.02, 2 * third)
    samples[9 * third :, 3] *= 3
    samples[-third:] = 0


def differences(twin, plain, path="", seen=None):
    seen = set() if seen is None else seen
    if twin is plain or (id(twin), id(plain)) in seen:
        return
    if isinstance(plain, (np.ndarray, np.generic, float)):
        twin, plain = np.asarray(twin), np.asarray(plain)
        if twin.shape != plain.shape or twin.dtype.kind != plain.dtype.kind:
            yield f"{path}: {twin.dtype}{twin.shape}, not {plain.dtype}{plain.shape}"
        elif plain.dtype.kind in "fc":
            scale = np.abs(plain[np.isfinite(plain)]).max(initial=0)
            if not np.allclose(twin, plain, rtol=0, atol=TOLERANCE * scale + 1e-12, equal_nan=True):
                yield f"{path}: off by {np.abs(twin - plain).max():.3g} of {scale:.3g}"
        elif not np.array_equal(twin, plain):
            yield f"{path}: other values"
    elif isinstance(plain, (tuple, list)) and isinstance(twin, type(plain)) and len(twin) == len(plain):
        for index, pair in enumerate(zip(twin, plain, strict=True)):
            yield from differences(*pair, f"{path}[{index}]", seen)
    elif type(twin) is type(plain) and type(plain).__module__.startswith("doa_tracking") and vars(plain):
        seen.add((id(twin), id(plain)))
        for name in vars(plain):
            yield from differences(getattr(twin, name), getattr(plain, name), f"{path}.{name}", seen)
    elif isinstance(plain, (tuple, list, int, str, type(None))) or twin is None:
        yield from [f"{path}: {twin!r}, not {plain!r}"] * (twin != plain)


class Shadow:
    """Stands in for the table of twins. It runs the plain function too, on a copy of the arguments."""

    def __init__(self, twins):
        self.twins, self.calls, self.faults, self._plain_only = twins, Counter(), {}, False

    def get(self, function, _):
        return function if self._plain_only else lambda *args: self._both(function, args)

    def _both(self, function, args):
        self._plain_only = True
        try:
            copies = copy.deepcopy(args)
            expected = function(*copies)
            found = self.twins[function](*args)
        finally:
            self._plain_only = False
        self.calls[function.__qualname__] += 1
        part = TELLING.get(function.__qualname__, lambda result, _: result)
        if fault := next(
            differences((part(found, expected), args), (part(expected, expected), copies)), None
        ):
            self.faults.setdefault(function.__qualname__, []).append(fault)
        return found


@pytest.fixture(scope="module")
def shadow(tmp_path_factory):
    shadow = Shadow(compiled.twins())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "twins", lambda: shadow)
        for large in (Search, Noise):  # and never changed
            patch.setattr(large, "__deepcopy__", lambda self, _: self, raising=False)
        patch.setattr(logging.getLogger("doa_tracking"), "level", logging.ERROR)
        for name, scene in SCENES.items():
            rig = load_rig(
                write_simulation(simulate(replace(scene, duration=4.0)), tmp_path_factory.mktemp(name))
            )
            for block_s, spoilt in ((0.05, False), (0.37, name == "mixed")):
                run(rig, block_s, spoilt)
    return shadow


def run(rig, block_s, spoilt):
    pipeline, audio = Pipeline(rig), {block.array: block for block in open_files(rig, 60)}
    for block in audio.values() if spoilt else ():
        spoil(block.samples, block.sample_rate)
    for t in np.arange(0, 4, block_s):
        for name, block in audio.items():
            first, last = (round(edge * block.sample_rate) for edge in (t, t + block_s))
            pipeline.push(name, first / block.sample_rate, block.samples[first:last], block.sample_rate)
    pipeline.close()


@pytest.mark.parametrize("name", sorted(function.__qualname__ for function in compiled.twins()))
def test_a_twin_gives_and_changes_what_its_plain_function_does(shadow, name):
    faults = shadow.faults.get(name, [])
    assert shadow.calls[name] >= 10
    assert len(faults) <= TIES * shadow.calls[name], faults[:5]
