"""The particle tracker's parameters. Symbols are the paper's."""

from __future__ import annotations

from dataclasses import dataclass

from doa_tracking.parameters import parameter
from doa_tracking.trackers.particle.space import parse_boxes


@dataclass(frozen=True)
class ParticleParams:
    max_sources: int = parameter(
        8, "The most tracks at once; with 1, it is never dropped.", minimum=1, maximum=64
    )
    spacing_m: float = parameter(0.25, "The distance between the map's nodes.", minimum=0.02, maximum=5)
    decay: float = parameter(
        2.0, "δ: how far an array's map reaches, in squared distances between arrays.", minimum=0.1, live=True
    )
    norm: float = parameter(
        0.5,
        "l: the norm that joins the maps; the lower, the more they must agree.",
        minimum=0.1,
        maximum=4,
        live=True,
    )
    peaks: int = parameter(6, "Q: the most peaks picked in a step.", minimum=1, maximum=32, live=True)
    peak_threshold: float = parameter(
        0.1, "The least height of a peak, as a share of the first.", minimum=0, maximum=1, live=True
    )
    particles: int = parameter(100, "N: the particles per source.", minimum=10, maximum=10000)
    damping: float = parameter(
        2.0, "α: how fast a particle forgets its velocity, in 1/s.", minimum=0, live=True
    )
    speed: float = parameter(
        0.5,
        "β: the spread of the particles' velocities in m/s; the paper has 0.04.",
        minimum=0,
        maximum=20,
        live=True,
    )
    stage: str = parameter("", "Boxes where sources appear, as 'x0 y0 z0 x1 y1 z1; ...'; empty for anywhere.")
    obstacles: str = parameter("", "Boxes, given as for stage, in which a peak is false.")
    seed: int = parameter(0, "Of the random numbers, so that a run can be repeated.", minimum=0)

    def __post_init__(self) -> None:
        parse_boxes(self.stage, "stage")
        parse_boxes(self.obstacles, "obstacles")
