"""A bag as the input of the offline commands."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from doa_tracking.errors import UserError
from doa_tracking.io.bags.array_topics import ArrayTopics, choose_sources, read_sources
from doa_tracking.io.bags.reader import Bag
from doa_tracking.io.bags.tf_poses import bag_poses
from doa_tracking.io.messages import seconds
from doa_tracking.io.recording import Recording
from doa_tracking.rig.model import Rig
from doa_tracking.types import STEP_S, AudioBlock, DoaFrame

CLOCK_TOLERANCE_S = 1.0
"""An array whose clock is further than this from the others' has no say in where `t` starts."""


def open_bag(path: str | Path, rig: Rig) -> Recording:
    """The audio or directions of the rig's arrays, streamed, with `t` counted from the first sample."""
    bag = Bag(Path(path))
    sources = choose_sources(bag, rig)
    start = _start(bag, sources)

    def read() -> Iterator[AudioBlock | DoaFrame]:
        for _, item in read_sources(bag, sources):
            # A date in a float is exact to a quarter of a microsecond only.
            yield dataclasses.replace(item, t=round(item.t - start, 6))

    poses = bag_poses(bag, rig, [source.array for source in sources], start)
    return Recording(read, poses, duration=bag.duration, inputs=(bag.path,), start=start)


def _start(bag: Bag, sources: list[ArrayTopics]) -> float:
    firsts = [first for source in sources if (first := _first_sample(bag, source))]
    if not firsts:
        raise UserError(f"{bag.path} is too short: it holds no whole block of audio or frame of directions.")
    skews = sorted((stamp - arrival for stamp, arrival in firsts), key=abs)
    usual = skews[(len(skews) - 1) // 2]
    return min(stamp for stamp, arrival in firsts if abs(stamp - arrival - usual) <= CLOCK_TOLERANCE_S)


def _first_sample(bag: Bag, source: ArrayTopics) -> tuple[float, float] | None:
    """The stamp of an array's first sample, and when it arrived."""
    with closing(read_sources(bag, [source])) as items:
        arrival, item = next(items, (0.0, None))
    if item is None:
        return None
    # A small offset is a latency and, as with files, does not move the start. A large one mends a clock.
    offset = source.array.time_offset
    mends_clock = abs(offset) > CLOCK_TOLERANCE_S
    if isinstance(item, AudioBlock):
        return item.t + (offset if mends_clock else 0.0), arrival
    return max(_step_before(bag, item.t - item.duration - (0.0 if mends_clock else offset)), 0.0), arrival


def _step_before(bag: Bag, t: float) -> float:
    """Directions give the same tracks again only if the steps fall where they fell when recorded."""
    topic = next((name for name, kind in bag.types.items() if kind == "doa_tracking/msg/TrackArray"), None)
    tracks = bag.first(topic) if topic else None
    a_step = seconds(tracks.header.stamp) if tracks else 0.0
    return a_step + math.floor((t - a_step) / STEP_S + 1e-3) * STEP_S
