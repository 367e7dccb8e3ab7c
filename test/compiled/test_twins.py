"""Each compiled twin is held to its plain function, call by call, on the arguments of whole runs."""

import copy
import logging
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from doa_tracking import Ambiguity, DoaFrame, Pipeline, compiled, load_rig
from doa_tracking.estimators import stft
from doa_tracking.estimators.direct_path import noise
from doa_tracking.estimators.direct_path.noise import Noise
from doa_tracking.estimators.direct_path.search import Search
from doa_tracking.fusion.validation import frame_fault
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
    ],
    # A mode's phase is free, and so is the choice among modes of one power. The matrix's root is not.
    "_eigen": lambda found, _: [
        np.log(found[0]),
        found[1] / np.sqrt(found[0] / found[0][:, :1])[:, None] @ found[1].conj().swapaxes(1, 2),
        np.sqrt(found[0][:, :1] / found[0])[:, None] @ found[2],
    ],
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
    "many": Scene(
        ROOM, (at("grid", "minidsp_uma16", (3, 1, 1)), at("head", "nao_v4", (1, 3, 0.6))), (WALKER,)
    ),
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
def rigs(tmp_path_factory):
    simulations = {name: simulate(replace(scene, duration=4.0)) for name, scene in SCENES.items()}
    return {
        name: load_rig(write_simulation(each, tmp_path_factory.mktemp(name)))
        for name, each in simulations.items()
    }


@pytest.fixture(scope="module")
def shadow(rigs):
    shadow = Shadow(compiled.twins())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiled, "twins", lambda: shadow)
        for large in (Search, Noise):  # and never changed
            patch.setattr(large, "__deepcopy__", lambda self, _: self, raising=False)
        patch.setattr(logging.getLogger("doa_tracking"), "level", logging.ERROR)
        for name, rig in rigs.items():
            for block_s, spoilt in ((0.05, False), (0.37, name == "mixed")):
                run(rig, block_s, spoilt)
    return shadow


def run(rig, block_s, spoilt):
    pipeline, audio = Pipeline(rig), {block.array: block for block in open_files(rig, 60)}
    for block in audio.values() if spoilt else ():
        spoil(block.samples, block.sample_rate)
    steps = []
    for t in np.arange(0, 4, block_s):
        for name, block in audio.items():
            first, last = (round(edge * block.sample_rate) for edge in (t, t + block_s))
            steps += pipeline.push(
                name, first / block.sample_rate, block.samples[first:last], block.sample_rate
            )
    return [(step.t, track) for step in steps + pipeline.close() for track in step.tracks]


@pytest.mark.parametrize("name", sorted(function.__qualname__ for function in compiled.twins()))
def test_a_twin_gives_and_changes_what_its_plain_function_does(shadow, name):
    faults = shadow.faults.get(name, [])
    assert shadow.calls[name] >= 10
    assert len(faults) <= TIES * shadow.calls[name], faults[:5]


def test_every_marked_function_has_a_twin():
    sources = (path.read_text(encoding="utf-8") for path in Path(compiled.__file__).parent.rglob("*.py"))
    assert sum(len(re.findall(r"^ *@compiled$", text, re.M)) for text in sources) == len(compiled.twins())


@pytest.mark.parametrize("name", ["mixed", "robot"])
def test_both_paths_give_the_same_tracks(rigs, name, monkeypatch):
    found = run(rigs[name], 0.05, spoilt=False)
    monkeypatch.setattr(compiled, "twins", dict)
    expected = run(rigs[name], 0.05, spoilt=False)

    assert len(expected) > 20
    assert [(t, track.id) for t, track in found] == [(t, track.id) for t, track in expected]
    for (_, one), (_, other) in zip(found, expected, strict=True):
        assert one.direction == pytest.approx(other.direction, abs=0.01)
        assert one.sigma == pytest.approx(other.sigma, abs=0.01)


@pytest.mark.parametrize("size", [2, 3, 4, 6, 8, 9, 32, 96, 128, 360, 384, 512, 1536])
@pytest.mark.parametrize("channels", [1, 3, 8])
def test_windows_of_any_size_and_number_get_numpys_spectra(size, channels):
    rng = np.random.default_rng(size)
    samples, window = rng.normal(size=(channels, 3 * size)).astype("f"), rng.random(size, "f")
    ends = sorted(rng.integers(size, 3 * size + 1, 3).tolist())
    expected = np.fft.rfft([samples[:, end - size : end] * window.astype(float) for end in ends])
    for bins in (slice(0, size // 2 + 1), slice(1, size // 2)):
        found = stft._spectra(samples, ends, 0, window, bins)
        np.testing.assert_allclose(found, expected[..., bins], atol=1e-4)


@pytest.mark.parametrize("size", range(1, 7))
def test_modes_are_found_among_equal_powers_and_beside_a_deep_null(size):
    rng = np.random.default_rng(size)
    bases = np.linalg.qr(rng.normal(size=(size, size, 2)) @ [1, 1j])[0], np.eye(size, dtype=complex)
    powers = np.sort(10.0 ** rng.choice([-3, 0, 0, 6], (20, size)))
    for basis in bases:
        covariance = (basis * powers[:, None]) @ basis.conj().T
        found, modes, _ = noise._eigen(covariance)
        np.testing.assert_allclose(found, powers, rtol=1e-5)
        np.testing.assert_allclose(covariance @ modes, modes * found[:, None], atol=1e-3)
        np.testing.assert_allclose(modes.conj().swapaxes(1, 2) @ modes, [np.eye(size)] * 20, atol=1e-9)


def odd_frame(rng):
    arrays = {"directions": (2, 3), "strengths": (2,), "sigmas": (2, 2), "axis": (3,), "ranges": (0,)}
    fields = {name: np.full(shape, 0.5, "d" if name == "axis" else "f") for name, shape in arrays.items()}
    fields |= dict.fromkeys(("t", "duration", "diffuseness", "activity", "level_db", "noise_db"), 0.5)
    name, odd = rng.choice(list(fields)), rng.choice([np.nan, np.inf, -np.inf, -1.0, 0.0, 1.0, 1.1, 3e38])
    if name not in arrays:
        fields[name] = float(odd)
    elif rng.random() < 0.3 or name == "ranges":
        fields[name] = np.full(rng.integers(0, 4, rng.integers(1, 3)), odd, fields[name].dtype)
    else:
        fields[name].flat[rng.integers(fields[name].size)] = odd
    return DoaFrame(**fields, ambiguity=Ambiguity(rng.integers(3)))


def test_the_same_frames_are_refused():
    rng = np.random.default_rng(0)
    frames = [odd_frame(rng) for _ in range(2000)]
    faults = list(map(frame_fault, frames))
    assert faults == list(map(compiled.plain(frame_fault), frames))
    assert 200 < faults.count("") < 1800
