"""Fit the default estimator's reliability network in simulated rooms, and write its weights.

Run it after any change to the cues: `python -m benchmarks.fit_reliability`. The rooms are apart from those
that the accuracy benchmark scores, and no reference scene or case is used.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from benchmarks.training_rooms import FIRST_SEED, as_input, recorded, training_scene
from doa_tracking.estimators.direct_path import reliability
from doa_tracking.estimators.direct_path.onsets import OnsetVotes
from doa_tracking.filters.direction_error import direction_terms, measurement_terms
from doa_tracking.frontend import FrontEnd
from doa_tracking.geometry import basis_about
from doa_tracking.rig.cones import in_cones
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.simulate import Simulation
from doa_tracking.types import STEP_S, Ambiguity

ROOMS = 700
UNITS = (48, 20)
MAX_SOURCES = 4
EPOCHS, BATCH, RATE, DECAY = 20, 1024, 6e-3, 0.02
ELEVATION_BANDS, MIN_KEPT = 10, 0.2
HELD_OUT = 10  # one room in so many


@dataclass(frozen=True, eq=False)
class Examples:
    """One array's votes."""

    microphones: Microphones
    votes: OnsetVotes
    counted: NDArray
    """Which to fit. Those in an `ignore` cone reach no tracker."""
    truth: list[NDArray]
    """The last arguments of `losses`."""


def examples(simulation: Simulation) -> Examples | None:
    scene, (array,) = simulation.scene, simulation.scene.arrays
    config, samples = as_input(simulation, array)
    microphones, front_end = array.microphones, FrontEnd(config, scene.sample_rate)
    heard: list[tuple[NDArray, NDArray, NDArray]] = []

    def note(votes: OnsetVotes, first: int) -> tuple[NDArray, NDArray]:
        heard.append((votes.steps + first, votes.directions, votes.cues))
        return np.zeros(len(votes.steps)), np.ones((len(votes.steps), 2))

    front_end._estimator.method.judge = note
    front_end._health.judge = lambda cells: (np.zeros(cells.shape[1::-1], int), None)  # keep that estimator
    front_end.process(0.0, samples)
    if not heard:
        return None
    votes = OnsetVotes(*map(np.concatenate, zip(*heard, strict=True)))
    times = (votes.steps + 0.5) * STEP_S
    basis, mirror = basis_about(microphones.axis), microphones.ambiguity is Ambiguity.MIRROR
    towards, shares = np.ones((len(times), MAX_SOURCES, 3)), np.zeros((len(times), MAX_SOURCES))
    for k, source in enumerate(scene.sources):
        towards[:, k] = source.motion.positions_at(times) - array.motion.positions_at(times)
        nearby = [np.interp(times + lag, simulation.times, simulation.active[k]) for lag in (-0.05, 0.05)]
        shares[:, k] = np.maximum(np.max(nearby, axis=0) > 0, 0.02)  # a breath may count as a pause
    local = (towards @ array.motion.rotations_at(times) - microphones.centre) @ basis.T
    truth = [
        direction_terms((votes.directions @ basis.T)[..., None], mirror),
        direction_terms(local.swapaxes(1, 2), mirror),
        (shares / np.maximum(shares.sum(1, keepdims=True), 0.04)).astype(np.float32),
        np.full((len(times), 1), microphones.ambiguity),
    ]
    counted = np.ones(len(times), bool)
    if config.masks:
        counted = ~in_cones(votes.directions, config.masks, microphones.ambiguity, microphones.axis)
    return Examples(microphones, votes, counted, truth)


def losses(
    outputs: NDArray, measured: NDArray, true: NDArray, shares: NDArray, ambiguity: NDArray
) -> NDArray:
    """Each vote's negative log-likelihood against chance, under the model that the tracker uses."""
    strengths, sigmas = reliability.strengths_and_sigmas(outputs)
    rows = measurement_terms(
        measured, sigmas[:, None], ambiguity == Ambiguity.MIRROR, ambiguity == Ambiguity.CONE
    )
    ratios = 1 / np.einsum("nk,nks->ns", rows[:, 0], true)
    return -np.log(1 - strengths + strengths * (shares * ratios * ratios * ratios).sum(1) + 1e-6)


def gradients(layers: Sequence[NDArray], inputs: NDArray, truth: Sequence[NDArray]) -> list[NDArray]:
    values = [inputs]
    for layer in layers[:-1]:
        values.append(np.tanh(values[-1] @ layer[:-1] + layer[-1]))
    outputs = values[-1] @ layers[-1][:-1] + layers[-1][-1]
    loss, step = losses(outputs, *truth), 0.01
    slopes = np.array([losses(outputs + nudge, *truth) - loss for nudge in step * np.eye(3, dtype="f")]).T
    slopes /= step * len(inputs)
    found = []
    for layer, value in zip(layers[::-1], values[::-1], strict=True):
        found.append(np.vstack([value.T @ slopes, slopes.sum(0)]))
        slopes = slopes @ layer[:-1].T * (1 - value * value)
    return found[::-1]


def fit(units: Sequence[int], cues: NDArray, *truth: NDArray) -> reliability.Reliability:
    """By Adam, with decaying weights."""
    rng = np.random.default_rng(0)
    centre, scale = cues.mean(0, dtype=float), cues.std(0, dtype=float) + 1e-3
    inputs = ((cues - centre) / scale).astype(np.float32)
    sizes = pairwise([cues.shape[1], *units, 3])
    layers = [rng.normal(0, 0.5 / rows**0.5, (rows + 1, columns)).astype("f") for rows, columns in sizes]
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    count = EPOCHS * len(cues) // BATCH
    for step in range(1, count + 1):
        batch = rng.integers(len(cues), size=BATCH)
        rate = RATE * min(step / 200, 1 - step / count)
        slopes = gradients(layers, inputs[batch], [column[batch] for column in truth])
        for layer, (mean, square), slope in zip(layers, moments, slopes, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            layer -= rate * (mean / (np.sqrt(square) + 1e-8) + DECAY * layer)
    raw = layers[0][:-1] / scale[:, None]
    layers[0] = np.vstack([raw, layers[0][-1] - centre @ raw])
    return reliability.Reliability(tuple(layer.round(4).astype(np.float32) for layer in layers))


def evened(rooms: Sequence[Examples]) -> list[NDArray]:
    """Each room's votes to fit, with those from common elevations thinned out.

    Otherwise a vote passes for precise merely because it points where sources mostly are, and that
    pulls every mean bearing there.
    """
    rng, kept = np.random.default_rng(0), [room.counted.copy() for room in rooms]
    for ambiguity in (Ambiguity.NONE, Ambiguity.MIRROR):
        members = [k for k, room in enumerate(rooms) if room.microphones.ambiguity is ambiguity]
        heights = [np.abs((rooms[k].truth[1][:, 2] * rooms[k].truth[2]).sum(1)) for k in members]
        bands = [np.minimum(each * ELEVATION_BANDS, ELEVATION_BANDS - 1).astype(int) for each in heights]
        counts = np.bincount(np.concatenate(bands), minlength=ELEVATION_BANDS) + 1
        shares = np.minimum(MIN_KEPT * counts.max() / counts, 1)
        for k, own in zip(members, bands, strict=True):
            kept[k] &= rng.random(len(own)) < shares[own]
    return kept


def main(found: Iterable[Examples | None]) -> None:
    rooms = [room for room in found if room]
    tables = [
        [column[kept] for column in (room.votes.cues, *room.truth)]
        for room, kept in zip(rooms, evened(rooms), strict=True)
    ]
    fitted, held_out = (
        [np.concatenate(column) for column in zip(*part, strict=True)]
        for part in ([each for k, each in enumerate(tables) if k % HELD_OUT], tables[::HELD_OUT])
    )
    model = fit(UNITS, *fitted)
    for name, (cues, *truth) in (("fitted", fitted), ("held out", held_out)):
        print(f"{name}: {len(cues)} votes; each tells {-losses(model.outputs(cues), *truth).mean():.3f} nats")
    weights = [layer.astype(float).round(4).tolist() for layer in model.layers]
    reliability.WEIGHTS.write_text(json.dumps(weights).replace("], ", "],\n ") + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(examples(recorded(training_scene(FIRST_SEED + k))) for k in range(ROOMS))
