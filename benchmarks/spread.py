"""The default method with microphones that are far apart on one sound card."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from benchmarks.fit_spread import spread_scene
from benchmarks.geometries import simulated_bearing_score
from benchmarks.tables import show
from doa_tracking.types import Ambiguity

SEEDS = range(200, 240)


def main() -> None:
    scenes = [replace(spread_scene(seed), position_error=0.0, rotation_error_deg=0.0) for seed in SEEDS]
    # A line cannot tell on which side a talker is.
    scenes = [each for each in scenes if each.arrays[0].microphones.ambiguity is not Ambiguity.CONE]
    groups = {
        "one talker": [replace(each, sources=each.sources[:1]) for each in scenes if each.sources],
        "two to four": [each for each in scenes if len(each.sources) > 1],
    }
    rows = [
        [name, len(group), *np.nanmean([simulated_bearing_score(each)[:5] for each in group], axis=0)]
        for name, group in groups.items()
    ]
    header = ("talkers", "rooms", "recall", "precision", "with a position", "its error, m", "honest")
    show("Microphones far apart", header, rows)


if __name__ == "__main__":
    main()
