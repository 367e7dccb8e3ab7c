"""A DoA node over DDS: bad audio, a failing estimator, and its parameters."""

import time

import numpy as np
import pytest
from doa_tracking.msg import Audio, DoaArray
from small_room import says, stamp, values

from doa_tracking.io.messages import audio_message
from doa_tracking.ros.nodes.doa_node import DoaNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import AudioBlock

METER = {"estimator.name": "node_plugins:Meter"}


class DoaBench:
    def __init__(self, ros, rig, **parameters):
        self._ros, self._rng = ros, np.random.default_rng(0)
        self.t = float(round(time.time()))
        self.audio = ros.node.create_publisher(Audio, "m1/audio", 100)
        self.node = ros.add(DoaNode, rig, array="m1", **parameters)
        self.frames, self._statuses = ros.collect(DoaArray, "m1/doa"), ros.diagnostics()
        ros.wait(self.audio.get_subscription_count)

    def send(self, blocks=1, channels=4, rate=16000):
        for _ in range(blocks):
            samples = self._rng.normal(0, 0.01, (rate // 20, channels)).astype(np.float32)
            self.audio.publish(audio_message(make, AudioBlock("m1", self.t, rate, samples), "m1"))
            self.t += 0.05

    def last_frame(self):
        """Wait for the frame of the last block sent."""
        self._ros.wait(lambda: self.frames and abs(stamp(self.frames[-1]) - self.t) < 0.01)
        return self.frames[-1]

    def status(self, text):
        return self._ros.wait(lambda: says(self._statuses, "doa: m1", text))


def test_bad_audio_is_named_and_survived(ros, still_room):
    bench = DoaBench(ros, still_room)
    bench.audio.publish(Audio(sample_rate=16000, channel_count=4, samples=[0.0] * 7))
    bench.audio.publish(Audio(sample_rate=0, channel_count=0))
    bench.audio.publish(Audio(sample_rate=2**32 - 1, channel_count=4, samples=[0.0] * 8))
    bench.send(channels=2)
    status = bench.status("found 2")
    assert "expected 4" in status.message and values(status)["dropped"] == "4"

    bench.send(10)
    assert bench.last_frame().level_db == pytest.approx(-40, abs=6)
    bench.send(10, rate=48000)
    bench.last_frame()
    ros.wait(lambda: values(bench.status("")).get("sample_rate") == "48000")


def test_lost_audio_is_measured(ros, still_room):
    bench = DoaBench(ros, still_room)
    bench.send(5)
    bench.t += 0.2
    bench.send(10)
    assert values(bench.status("being dropped (gaps)"))["lost_ms"] == "200.0"


def test_an_estimator_that_raises_is_started_again(ros, still_room):
    bench = DoaBench(ros, still_room, **METER, **{"estimator.fails_at": 4})
    bench.send(6)
    bench.last_frame()
    assert len(bench.frames) == 5
    assert values(bench.status("ZeroDivisionError"))["dropped_estimator_failed"] == "1"


def test_parameters_apply_before_and_during_the_audio(ros, still_room):
    bench = DoaBench(ros, still_room, **METER)
    assert ros.set_parameters("doa", {"estimator.x": 0.5}).successful
    assert not ros.set_parameters("doa", {"estimator.x": 3.0}).successful
    bench.send()
    assert bench.last_frame().level_db == 0.5

    assert ros.set_parameters("doa", {"estimator.x": 1.5}).successful
    assert not ros.set_parameters("doa", {"estimator.y": 1.0}).successful
    bench.send()
    assert bench.last_frame().level_db == 1.5
