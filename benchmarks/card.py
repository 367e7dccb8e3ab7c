"""From a sound card to the tracks: how evenly its audio comes, and the latency. It reads the wall clock."""

from __future__ import annotations

import os
import tempfile
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks import live, virtual_card
from benchmarks.tables import show
from doa_tracking import ros
from doa_tracking.io.cards import Card
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.simulation.simulate import simulate

SECONDS = 15.0
RIG = "arrays: [{name: m1, preset: respeaker_usb_v2, device: virtual, format: {sample_rate: 16000}}]"


def spacings(array: ArrayConfig) -> np.ndarray:
    """The times between the blocks' arrivals."""
    arrivals: list[float] = []
    with closing(Card(array, lambda _: arrivals.append(time.monotonic()), time.time)):
        time.sleep(SECONDS)
    return np.diff(arrivals[len(arrivals) // 4 :])


def main() -> None:
    if lacking := ros.missing() or virtual_card.missing():
        print(f"\nThe benchmark of a card is skipped: {lacking}.")
        return
    room = live.scene()
    (sound,) = simulate(replace(room, arrays=room.arrays[:1])).audio.values()
    sound = np.tile(np.pad(sound * 16000 / np.abs(sound).max(), ((0, 0), (1, 1))), (10, 1))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "rig.yaml").write_text(RIG)
        rig, card = load_rig(folder / "rig.yaml"), virtual_card.VirtualCard(folder, sound)
        stack.enter_context(mock.patch.dict(os.environ, card.environment))
        stack.callback(card.unplug)
        card.plug()
        gaps, found = spacings(rig.arrays[0]), live.measure(rig, SECONDS, True, live.Release())
    times = (*np.percentile(gaps, [50, 95]), *np.percentile(found.latencies, [50, 95]))
    header = ("between blocks, median ms", "95% ms", "latency, median ms", "95% ms", "dropped")
    show("A virtual card", header, [[*(f"{1000 * each:.0f}" for each in times), found.dropped]])
