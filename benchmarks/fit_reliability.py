"""Fit the default estimator's reliability network in random rooms, and write its weights.

Run it after any change to the onset cues: `python -m benchmarks.fit_reliability`. The rooms are
apart from those that the accuracy benchmark scores, and no reference scene is used.
"""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from benchmarks.data import speech_files
from doa_tracking.estimators.direct_path import DirectPath, reliability
from doa_tracking.filters.direction_error import direction_terms, measurement_terms
from doa_tracking.geometry import Array, basis_about
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.scene import SceneArray
from doa_tracking.simulation.simulate import Simulation, simulate
from doa_tracking.types import STEP_S, Ambiguity

SEEDS = range(1000, 1060)
UNITS = 16
MOST_SOURCES = 4
SAMPLE = 120_000


def odd_layout(rng: np.random.Generator) -> Microphones:
    """A home-made line, flat or solid array, so that the fit does not know the presets alone."""
    axes = int(rng.integers(1, 4))
    count = int(rng.integers(axes + 1, 9))
    return Microphones.omni(rng.uniform(-1, 1, (count, 3)) * rng.uniform(0.03, 0.15) * (np.arange(3) < axes))


def rooms() -> Iterator[Simulation]:
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        scene = random_scene(seed, speech_files=speech_files() if seed % 4 else (), duration=8.0)
        arrays = [dataclasses.replace(array, fan=None) for array in scene.arrays]
        arrays[0] = dataclasses.replace(arrays[0], layout=odd_layout(rng))
        simulation = simulate(dataclasses.replace(scene, arrays=tuple(arrays)))
        for samples in simulation.audio.values():  # real microphones differ in gain and in noise
            samples *= 10 ** (rng.normal(0, rng.uniform(0, 1), samples.shape[1]) / 20)
            hiss = rng.normal(size=samples.shape) * rng.uniform(size=samples.shape[1]) ** 2
            samples += samples.std() * 10 ** -rng.uniform(0.7, 2.5) * hiss
        yield simulation


def examples(simulation: Simulation, array: SceneArray) -> list[Array]:
    """For each onset vote: its cues, its direction, the sources' directions and shares, and the ambiguity."""
    scene, microphones = simulation.scene, array.microphones
    estimator = DirectPath(DirectPath.Params(), ArraySetup(microphones, scene.sample_rate))
    votes = estimator.onset_votes(simulation.audio[array.name])
    times = (votes.steps + 0.5) * STEP_S
    basis, mirror = basis_about(microphones.axis), microphones.ambiguity is Ambiguity.MIRROR
    towards, shares = np.ones((len(times), MOST_SOURCES, 3)), np.zeros((len(times), MOST_SOURCES))
    for k, source in enumerate(scene.sources):
        towards[:, k] = source.motion.positions_at(times) - array.motion.positions_at(times)
        shares[:, k] = np.interp(times, simulation.times, simulation.active[k]) > 0
    local = towards @ array.motion.rotations_at(times) @ basis.T
    return [
        votes.cues,
        direction_terms((votes.directions @ basis.T)[..., None], mirror),
        direction_terms(local.swapaxes(1, 2), mirror),
        shares / np.maximum(shares.sum(1, keepdims=True), 1),
        np.full((len(times), 1), microphones.ambiguity),
    ]


def losses(outputs: Array, measured: Array, true: Array, shares: Array, ambiguity: Array) -> Array:
    """Each vote's negative log-likelihood against chance, under the model that the tracker uses."""
    strengths, sigmas = reliability.strengths_and_sigmas(outputs)
    rows = measurement_terms(
        measured, sigmas[:, None], ambiguity == Ambiguity.MIRROR, ambiguity == Ambiguity.CONE
    )
    ratios = np.einsum("nk,nks->ns", rows[:, 0], true).astype(float) ** -3
    return -np.log(1 - strengths + strengths * (shares * ratios).sum(1) + 1e-9)


def fit(cues: Array, *truth: Array) -> reliability.Reliability:
    centre, scale = cues.mean(0), cues.std(0)
    inputs = np.column_stack([(cues - centre) / scale, np.ones(len(cues))]).astype(np.float32)
    split = inputs.shape[1] * UNITS

    def layers(weights: Array) -> tuple[Array, Array]:
        return weights[:split].reshape(-1, UNITS), weights[split:].reshape(-1, 3)

    def objective(weights: Array) -> tuple[float, Array]:
        hidden, output = layers(weights.astype(np.float32))
        units = np.tanh(inputs @ hidden)
        outputs = (units @ output[:-1] + output[-1]).astype(float)
        loss, decay, step = losses(outputs, *truth), 2e-4, 2e-3
        slopes = np.array([losses(outputs + nudge, *truth) - loss for nudge in step * np.eye(3)]) / step
        slopes = (slopes.T / len(loss)).astype(np.float32)
        back = inputs.T @ (slopes @ output[:-1].T * (1 - units**2))
        gradient = np.concatenate([back.ravel(), (units.T @ slopes).ravel(), slopes.sum(0)])
        return loss.mean() + decay * weights @ weights, gradient + 2 * decay * weights

    start = np.random.default_rng(0).normal(0, 0.15, split + 3 * (UNITS + 1))
    result = minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": 150})
    print(f"{len(cues)} votes; each tells {-result.fun:.3f} nats")
    hidden, output = layers(result.x)
    raw = hidden[:-1] / scale[:, None]
    return reliability.Reliability(np.vstack([raw, hidden[-1] - centre @ raw]), output)


def main(simulations: Iterator[Simulation]) -> None:
    parts = [examples(room, array) for room in simulations for array in room.scene.arrays]
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    sample = np.random.default_rng(0).permutation(len(columns[0]))[:SAMPLE]
    model = fit(*(column[sample] for column in columns))
    weights = {"hidden": model.hidden.round(4).tolist(), "output": model.output.round(4).tolist()}
    reliability.WEIGHTS.write_text(json.dumps(weights).replace("], ", "],\n ") + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(rooms())
