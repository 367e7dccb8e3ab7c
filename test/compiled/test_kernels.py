"""Each compiled kernel against its NumPy reference, and the rules that keep kernels to arithmetic."""

import ast
import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from doa_tracking.kernels import dispatch

FOLDER = Path(dispatch.__file__).parent
for module in dispatch.MODULES:
    importlib.import_module(f"doa_tracking.kernels.{module}")


class Draw:
    """Seeded arguments, whose sizes are drawn too."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.steps, self.hops, self.channels, self.width, self.bands = rng.integers(
            (1, 2, 2, 1, 1), (4, 7, 7, 9, 5)
        )
        self.windows, self.bins, self.n = self.steps * self.hops, self.width * self.bands, rng.integers(1, 30)

    def real(self, *shape):
        return self.rng.normal(size=shape).astype(np.float32)

    def positive(self, *shape):
        return np.exp(self.real(*shape))

    def complex(self, *shape):
        return self.real(*shape) + 1j * self.real(*shape)

    def below(self, limit, *shape):
        return self.rng.integers(limit, size=shape or self.n)

    def shares(self, *shape):
        weights = self.positive(*shape).astype(float) * (self.rng.random(shape) < 0.7)
        weights[..., 0] += 0.1
        return weights / weights.sum(-1, keepdims=True)

    @property
    def spectra(self):
        return self.complex(self.windows, self.channels, self.bins)


def cells(d):
    samples = d.real(d.channels, d.steps, d.n * 7)
    samples[0, 0, d.n] = d.rng.choice([0, 0, np.nan, np.inf])
    return samples


def short_spectra(d):
    size = int(d.rng.choice([2, 7, 30, 64, 128, 360, 384, 375]))
    low, high = sorted(d.below(size // 2 + 2, 2))
    return d.real(d.channels, size + 50), d.below(51), d.positive(size), low, high


def whitened_outers(d):
    places = np.array([d.below(d.windows), d.below(d.bands) * d.width])
    modes, powers = d.complex(d.bins, d.channels, d.channels), np.sort(d.positive(d.bins, d.channels))
    return d.spectra, modes, powers, places, d.positive(d.n, d.width), d.shares(d.n, d.width).astype("f")


def kalman_corrections(d):
    """Some precisions are negative, as when a prior is widened."""
    roots, precisions = (
        d.real(d.steps, d.hops, 7, 7).astype(float),
        d.positive(d.steps, d.width).astype(float),
    )
    precisions[:, 0] = -1e-3
    return (
        roots @ roots.swapaxes(2, 3),
        d.real(d.steps, d.width, 7),
        d.real(d.steps, d.hops, d.width),
        precisions,
    )


def tangent_errors(d):
    axes = dispatch.references["filtering.polar_axes"](*d.real(2, d.steps, d.hops).astype(float))
    directions = d.real(d.hops, d.n, 3).astype(float)
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    return directions, d.real(d.hops, d.n), axes, d.positive(d.steps, d.hops), d.real(d.steps, d.hops, 3)


ARGUMENTS = {
    "filtering.polar_coordinates": lambda d: [d.real(d.n, 3), d.real(d.hops, 3), d.real(d.hops, 3, 3)],
    "filtering.polar_axes": lambda d: d.real(2, d.n, d.hops),
    "filtering.tangent_errors": tangent_errors,
    "filtering.reweighted_sums": lambda d: [
        *(d.real(d.steps, d.hops, d.n, 3), d.positive(d.steps, d.hops, d.n, 3)),
        *(d.positive(d.steps, d.hops, d.n), d.real(d.steps, d.hops, 3)),
    ],
    "filtering.polar_steps": lambda d: [
        *(d.real(*shape).astype(float) for shape in ((2, 3, 8), (2, 3, 8, 8), (2, 3, 8), (2, 6), (3,))),
        2.0,
    ],
    "filtering.kalman_corrections": kalman_corrections,
    "samples.row_statistics": lambda d: [cells(d)],
    "samples.minus_ramps": lambda d: [cells(d), *d.real(2, d.channels, d.steps)],
    "samples.cosines": lambda d: [d.real(d.steps, d.channels, d.n) * d.below(2, d.channels, 1)],
    "samples.short_spectra": short_spectra,
    "spectra.summed_power": lambda d: [d.spectra, d.hops, 0.1],
    "spectra.covariances": lambda d: [d.spectra, d.hops, 1 + d.n % 2],
    "spectra.trace_shapes": lambda d: [
        d.positive(d.bins, d.steps, d.channels**2),
        0.1,
        d.rng.random(d.bins) / 2,
    ],
    "spectra.peak_hold": lambda d: [d.real(d.bins), d.real(d.n, d.bins), 0.2],
    "spectra.fading_means": lambda d: [d.real(d.bins), d.real(d.n, d.bins), 0.9],
    "spectra.running_ratios": lambda d: [d.positive(d.windows, d.bins), d.hops, d.width],
    "spectra.band_excess": lambda d: [*d.positive(2, d.windows, d.bins), d.width],
    "spectra.jump_weights": lambda d: [*d.positive(2, d.windows, d.bins), d.positive(d.steps, d.bins), 0.7],
    "matching.patch_means": lambda d: [
        *(d.real(3, d.windows, d.bins), d.below(d.windows), d.below(d.bands) * d.width, d.real(d.n, d.width))
    ],
    "matching.whitened_outers": whitened_outers,
    "matching.band_products": lambda d: [d.real(d.n, d.bins), np.sort(d.below(3)), d.real(3, d.bins, 21)],
    "matching.group_means": lambda d: [d.real(d.n, d.bins), d.below(d.steps), d.positive(d.n), d.steps],
    "matching.newton_peaks": lambda d: [
        *(d.real(d.n, 20), d.below(20), d.below(20, 20, 9), d.real(20, 5, 9), d.real(20, 3, 3)),
        np.array([0.5, 0.2, 0.7], "f"),
    ],
    "matching.row_readings": lambda d: [d.real(9, d.bins), d.below(9, d.hops, d.n), d.below(d.bins)],
    "matching.far_margins": lambda d: [
        d.real(2, d.n, d.bins),
        d.below(d.bins),
        d.real(3, d.bins),
        d.real(d.n),
    ],
    "rays.seen_from": lambda d: [
        *(
            d.real(d.n, 3).astype(float) + 1e6,
            d.real(4, 3).astype(float) + 1e6,
            d.real(4, 3, 3),
            d.real(4) > 0,
        )
    ],
    "rays.inverse_cubes": lambda d: [d.positive(d.steps, d.hops, 5), d.positive(d.steps, 5, d.n)],
    "rays.weighted_moments": lambda d: [d.shares(d.steps, d.n), d.real(d.n, 3).astype(float)],
    "rays.mixture_moments": lambda d: [
        *(
            d.shares(d.steps, 2, d.hops),
            d.real(d.steps, d.hops, 6).astype(float),
            d.real(d.steps, d.hops, 6, 6),
        )
    ],
}


def compiled(name):
    module, function = name.split(".")
    loaded = dispatch.load(module)
    if isinstance(loaded, str):
        assert "has changed" not in loaded and "do not load" not in loaded, loaded
        pytest.skip(loaded)
    return getattr(loaded, function)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("name", dispatch.references)
def test_every_call_agrees_with_the_reference_and_changes_no_argument(name):
    kernel = compiled(name)
    for seed in range(40):
        given, kept = ARGUMENTS[name](Draw(seed)), ARGUMENTS[name](Draw(seed))
        found, expected = kernel(*given), dispatch.references[name](*given)
        for ours, theirs in zip(
            *(r if isinstance(r, tuple) else [r] for r in (found, expected)), strict=True
        ):
            assert ours.shape == theirs.shape
            scale = np.abs(theirs[np.isfinite(theirs)]).max(initial=1)
            np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-5 * scale)
        np.testing.assert_equal(list(given), list(kept))


@pytest.mark.parametrize("name", dispatch.references)
def test_arguments_that_do_not_fit_are_refused_and_never_read_beyond(name):
    """An argument is cut short. If the reference refuses that, so must the kernel."""
    kernel, arguments = compiled(name), list(ARGUMENTS[name](Draw(5)))
    for index, argument in enumerate(arguments):
        for axis in range(np.ndim(argument)):
            cut = [*arguments[:index], np.delete(argument, 0, axis), *arguments[index + 1 :]]
            try:
                dispatch.references[name](*cut)
            except (ValueError, IndexError):
                with pytest.raises(ValueError):
                    kernel(*cut)


@pytest.mark.parametrize("module", dispatch.MODULES)
def test_references_stand_alone_and_their_loops_are_up_to_date(module):
    tree = ast.parse((FOLDER / f"{module}.py").read_text())
    imported = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert {name for name in imported if name.startswith("doa_tracking")} == {dispatch.__name__}
    assert not any(isinstance(node, (ast.Assign, ast.ClassDef)) for node in tree.body)
    assert f"REFERENCE = {dispatch.checksum(module)} " in (FOLDER / f"_{module}.pyx").read_text()


@pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")
def test_under_cmake_a_failed_compile_warns_and_leaves_no_module(tmp_path):
    library = tmp_path / "_broken.so"
    library.write_text("from an earlier build")
    (tmp_path / "_broken.pyx").write_text("def (")
    settings = {
        "PYTHON": sys.executable,
        "COMPILER": "cc",
        "SOURCE": tmp_path / "_broken.pyx",
        "LIBRARY": library,
    }
    script = Path(__file__).parents[2] / "cmake/compile_kernel.cmake"
    line = ["cmake", *(f"-D{name}={value}" for name, value in settings.items()), "-P", script]
    assert "NumPy will" in " ".join(
        subprocess.run(line, capture_output=True, text=True, check=True).stderr.split()
    )
    assert not library.exists()
