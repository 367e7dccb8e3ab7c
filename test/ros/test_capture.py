"""The capture node on a virtual card: a null sink's monitor, in a PulseAudio server of the test's own."""

import os
import re
import subprocess
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from doa_tracking.msg import Audio

from benchmarks import virtual_card
from benchmarks.virtual_card import RATE
from doa_tracking.cli import main
from doa_tracking.errors import UserError
from doa_tracking.io.cards import Card
from doa_tracking.io.cards.worker import choose
from doa_tracking.io.messages import seconds
from doa_tracking.rig.load import load_rig
from doa_tracking.ros.live_recording import record_live

RAMPS = (np.arange(RATE)[:, None] + 1000 * np.arange(6)).astype("<i2")
"""Each sample tells its place and its channel."""


@pytest.fixture
def card(ros, monkeypatch):
    if lacking := virtual_card.missing():
        pytest.skip(lacking)
    with tempfile.TemporaryDirectory() as name:
        virtual = virtual_card.VirtualCard(Path(name), np.tile(RAMPS, (120, 1)))
        for variable, value in virtual.environment.items():
            monkeypatch.setenv(variable, value)
        try:
            yield virtual
        finally:
            virtual.unplug()


@pytest.fixture
def rig(tmp_path):
    path = tmp_path / "rig.yaml"
    path.write_text(
        "arrays: [{name: m1, preset: respeaker_usb_v2, device: virtual, format: {sample_rate: 16000}}]"
    )
    return path


def holds_a_whole_second(messages):
    """The latest 50 blocks hold the ramps with no sample lost, under stamps that follow each other."""
    if len(messages) < 50:
        return False
    samples = np.concatenate([message.samples for message in messages[-50:]]).reshape(-1, 6) * 32768
    spacing = np.diff([seconds(message.header.stamp) for message in messages[-50:]])
    return (
        np.array_equal(samples, np.roll(RAMPS, -int(samples[0, 0]), 0))
        and np.abs(spacing - 0.02).max() < 2e-4
    )


def test_the_node_waits_for_its_card_records_and_reconnects(ros, card, rig):
    messages, statuses = ros.collect(Audio, "m1/audio"), ros.diagnostics()
    node = ros.start("capture_node", rig=rig, array="m1")

    def says(text):
        return any(text in status.message for status in statuses.values())

    ros.wait(lambda: says("no such input"))
    for _ in range(2):
        messages.clear()
        card.plug()
        ros.wait(lambda: holds_a_whole_second(messages) and says("recording"))
        ros.wait(
            lambda: (
                0 < ros.node.get_clock().now().nanoseconds / 1e9 - seconds(messages[-1].header.stamp) < 0.3
            )
        )
        card.unplug()
        ros.wait(lambda: says("unplugged"))
    (status,) = statuses.values()
    assert {pair.key: pair.value for pair in status.values}["reconnections"] != "0"
    assert node.interrupt() == 0
    assert "Traceback" not in node.output


def test_a_card_is_listed_and_listened_to(card, rig, capsys):
    card.plug()
    assert main(["devices"]) == 0
    assert "VirtualArray" in capsys.readouterr().out
    blocks = list(record_live(load_rig(rig), 1.0, patience=60))
    assert (blocks[0].t, blocks[0].sample_rate, blocks[0].samples.shape) == (0, RATE, (320, 6))
    card.unplug()
    with pytest.raises(UserError, match="heard nothing from 'm1'"):
        record_live(load_rig(rig), 1.0, patience=0.5)


def test_a_card_is_asked_to_deliver_each_block_by_itself(ros, card, rig):
    blocks = []
    card.plug()
    with closing(Card(load_rig(rig).arrays[0], blocks.append, time.time)):
        ros.wait(lambda: blocks)
        sources = subprocess.check_output(["pactl", "list", "sources"], env={**os.environ, "LC_ALL": "C"})
    assert int(re.search(rb"configured (\d+) usec", sources)[1]) <= 20_000


def test_a_device_is_chosen_by_any_part_of_its_name_that_fits_one():
    devices = [
        {"name": f"ReSpeaker: USB Audio (hw:{n},0)", "channels": count} for n, count in ((1, 6), (2, 1))
    ]
    assert choose(devices, "HW:1,0", 6) is devices[0]
    with pytest.raises(LookupError, match=r"fits.*hw:1,0.*hw:2,0"):
        choose(devices, "respeaker", 6)
    with pytest.raises(LookupError, match=r"expected 6 channels, found 1.*firmware"):
        choose(devices, "hw:2", 6)
