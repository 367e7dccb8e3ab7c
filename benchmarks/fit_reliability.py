"""Fit the default estimator's reliability network in simulated rooms, and write its weights.

Run it after any change to the cues: `python -m benchmarks.fit_reliability`. The rooms are apart from those
that the accuracy benchmark scores, and no reference scene or case is used.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.training_rooms import FIRST_SEED, as_input, recorded, training_scene, wide_scene
from doa_tracking.estimators.direct_path import reliability
from doa_tracking.estimators.direct_path.reliability import Proposals, Votes
from doa_tracking.filters.direction_error import direction_terms, measurement_terms
from doa_tracking.frontend import FrontEnd
from doa_tracking.geometry import basis_about
from doa_tracking.rig.cones import in_cones
from doa_tracking.simulation.simulate import Simulation
from doa_tracking.types import STEP_S, Ambiguity

ROOMS, WIDE_ROOMS = 680, 200
UNITS = {"onset": (48, 20), "steady": (24, 12), "place": (24, 12)}
STEPS = {"onset": 9800, "steady": 2100, "place": 3000}
DECAY = {"onset": 0.02, "steady": 0.15, "place": 0.1}
MAX_SOURCES = 4
BATCH, RATE = 1024, 6e-3
ELEVATION_BANDS, MIN_KEPT = 10, 0.2
MAX_STRETCH = (
    0.3  # a room shortens a line's cosines. The tracker allows for that, so it is not to count as scatter
)
HELD_OUT = 10  # one room in so many


class Examples(NamedTuple):
    """Votes of one kind, and their truth. Directions are `direction_terms` about the array's axis."""

    cues: NDArray
    sigmas: NDArray
    measured: NDArray
    true: NDArray
    """(votes, 5, sources)."""
    shares: NDArray
    """(votes, sources): the prior that each source made the vote."""
    ambiguity: NDArray

    def select(self, rows: NDArray) -> Examples:
        return Examples(*(column[rows] for column in self))

    @classmethod
    def join(cls, parts: Iterable[Examples]) -> Examples:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def examples(simulation: Simulation) -> dict[str, Examples]:
    """By kind. Votes in an `ignore` cone reach no tracker, and are left out."""
    scene, (array,) = simulation.scene, simulation.scene.arrays
    config, samples = as_input(simulation, array)
    microphones, front_end = array.microphones, FrontEnd(config, scene.sample_rate)
    heard: dict[str, list[Proposals]] = {}

    def note(votes: Proposals) -> Votes:
        heard.setdefault(votes.kind, []).append(votes)
        return Votes(votes.steps, votes.directions, np.zeros(len(votes.steps)), votes.sigmas)

    for search in front_end._estimator.searches:
        search.method.judge = note
    front_end._health.judge = lambda cells: (np.zeros(cells.shape[1::-1], int), None)  # keep that estimator
    front_end.process(0.0, samples)
    found = {}
    for kind, parts in heard.items():
        steps, directions, cues, sigmas = map(np.concatenate, zip(*(part[1:] for part in parts), strict=True))
        times = (steps + 0.5) * STEP_S
        basis, mirror = basis_about(microphones.axis), microphones.ambiguity is Ambiguity.MIRROR
        towards, shares = np.ones((len(times), MAX_SOURCES, 3)), np.zeros((len(times), MAX_SOURCES))
        for k, source in enumerate(scene.sources):
            towards[:, k] = source.motion.positions_at(times) - array.motion.positions_at(times)
            nearby = [np.interp(times + lag, simulation.times, simulation.active[k]) for lag in (-0.05, 0.05)]
            shares[:, k] = np.maximum(np.max(nearby, axis=0) > 0, 0.002)  # a breath may count as a pause
        local = (towards @ array.motion.rotations_at(times) - microphones.centre) @ basis.T
        table = Examples(
            cues,
            sigmas,
            direction_terms((directions @ basis.T)[..., None], mirror),
            direction_terms(local.swapaxes(1, 2), mirror),
            (shares / np.maximum(shares.sum(1, keepdims=True), 1)).astype(np.float32),
            np.full((len(times), 1), microphones.ambiguity),
        )
        if config.masks:
            table = table.select(~in_cones(directions, config.masks, microphones.ambiguity, microphones.axis))
        found[kind] = table
    return found


def losses(outputs: NDArray, votes: Examples, stretch: bool) -> NDArray:
    """Each vote's negative log-likelihood against chance, under the model that the tracker uses."""
    strengths, sigmas = reliability.strengths_and_sigmas(outputs, votes.sigmas)
    mirror, cone, measured = (
        votes.ambiguity == Ambiguity.MIRROR,
        votes.ambiguity == Ambiguity.CONE,
        votes.measured,
    )
    if stretch:
        measured = measured.copy()
        cosines = (measured[:, 2, 0] * (1 + MAX_STRETCH * outputs[:, 3])).clip(-1, 1)[cone[:, 0]]
        measured[cone[:, 0], 2:4, 0] = np.column_stack([cosines, np.sqrt(1 - cosines**2)])
    rows = measurement_terms(measured, np.minimum(sigmas, 1)[:, None], mirror, cone)
    ratios = 1 / np.einsum("nk,nks->ns", rows[:, 0], votes.true)
    return -np.log(1 - strengths + strengths * (votes.shares * ratios * ratios * ratios).sum(1) + 1e-4)


def gradients(layers: Sequence[NDArray], votes: Examples, stretch: bool) -> list[NDArray]:
    values = [votes.cues]
    for layer in layers[:-1]:
        values.append(np.tanh(values[-1] @ layer[:-1] + layer[-1]))
    sums, step = values[-1] @ layers[-1][:-1] + layers[-1][-1], 0.01
    loss, *nudged = (losses(np.tanh(sums + nudge), votes, stretch) for nudge in step * np.eye(5, 4, -1, "f"))
    slopes = (nudged - loss).T / np.float32(step * len(loss))
    found = []
    for layer, value in zip(layers[::-1], values[::-1], strict=True):
        found.append(np.vstack([value.T @ slopes, slopes.sum(0)]))
        slopes = slopes @ layer[:-1].T * (1 - value * value)
    return found[::-1]


def fit(kind: str, votes: Examples) -> list[NDArray]:
    """By Adam, with decaying weights. The cues' limits, and then each layer with its biases as a last row."""
    rng = np.random.default_rng(0)
    limits = np.percentile(votes.cues[:: len(votes.cues) // 50000 + 1], (0.2, 99.8), axis=0).astype("f")
    cues = votes.cues.clip(*limits)
    centre, scale = cues.mean(0, dtype=float), cues.std(0, dtype=float) + 1e-2
    votes = votes._replace(cues=(cues - centre.astype("f")) / scale.astype("f"))
    sizes = pairwise([cues.shape[1], *UNITS[kind], 4])
    layers = [rng.normal(0, 0.5 / rows**0.5, (rows + 1, columns)).astype("f") for rows, columns in sizes]
    moments = [np.zeros((2, *layer.shape), np.float32) for layer in layers]
    for step in range(1, STEPS[kind] + 1):
        rate = RATE * min(step / 200, 1 - step / STEPS[kind])
        slopes = gradients(layers, votes.select(rng.integers(len(cues), size=BATCH)), kind != "place")
        for layer, (mean, square), slope in zip(layers, moments, slopes, strict=True):
            mean += 0.1 * (slope - mean)
            square += 0.01 * (slope * slope - square)
            layer -= rate * (mean / (np.sqrt(square) + 1e-8) + DECAY[kind] * layer)
    raw = layers[0][:-1] / scale[:, None]
    return [limits, np.vstack([raw, layers[0][-1] - centre @ raw]), *layers[1:]]


def evened(votes: Examples) -> Examples:
    """With the votes from common elevations thinned out.

    Otherwise a vote passes for precise merely because it points where sources mostly are, and that
    pulls every mean bearing there.
    """
    heights = np.abs((votes.true[:, 2] * votes.shares).sum(1)) / (votes.shares.sum(1) + 1e-9)
    bands, chances = (
        np.minimum(heights * ELEVATION_BANDS, ELEVATION_BANDS - 1).astype(int),
        np.ones(len(heights)),
    )
    for ambiguity in (Ambiguity.NONE, Ambiguity.MIRROR):
        members = (votes.ambiguity[:, 0] == ambiguity) & (votes.shares.sum(1) > 0.5)
        counts = np.bincount(bands[members], minlength=ELEVATION_BANDS) + 1
        chances[members] = np.minimum(MIN_KEPT * counts.max() / counts, 1)[bands[members]]
        chances[(votes.ambiguity[:, 0] == ambiguity) & ~members] = chances[members].mean()
    return votes.select(np.random.default_rng(0).random(len(chances)) < chances)


def main(rooms: Sequence[dict[str, Examples]], kinds: Iterable[str] = UNITS) -> None:
    stored = json.loads(reliability.WEIGHTS.read_text(encoding="utf-8"))
    for kind in kinds:
        tables = [room[kind] for room in rooms if kind in room]
        fitted, held_out = (
            Examples.join(t for k, t in enumerate(tables) if k % HELD_OUT),
            Examples.join(tables[::HELD_OUT]),
        )
        found = fit(kind, evened(fitted) if kind == "onset" else fitted)
        stored[kind] = [matrix.astype(float).round(4).tolist() for matrix in found]
        reliability.WEIGHTS.write_text(json.dumps(stored).replace("], ", "],\n ") + "\n", encoding="utf-8")
        reliability.networks.cache_clear()
        for name, votes in (("fitted", fitted), ("held out", held_out)):
            told = -losses(reliability.networks()[kind].outputs(votes.cues), votes, kind != "place").mean()
            print(f"{kind}, {name}: {len(votes.cues)} votes; each tells {told:.3f} nats", flush=True)


def simulations() -> Iterator[Simulation]:
    yield from (recorded(training_scene(FIRST_SEED + k)) for k in range(ROOMS))
    yield from (recorded(wide_scene(FIRST_SEED + 5000 + k)) for k in range(WIDE_ROOMS))


if __name__ == "__main__":
    main(list(map(examples, simulations())))
