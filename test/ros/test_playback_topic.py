"""A DoA node that is told on a topic what the robot plays."""

import numpy as np
from doa_tracking.msg import Audio, DoaArray
from scipy.signal import resample_poly
from small_room import values

import doa_tracking as dt
from doa_tracking.io.messages import audio_message
from doa_tracking.ros.nodes.doa_node import DoaNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.simulation.scene import Loudspeaker, Motion, Room, Scene, SceneArray
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import AudioBlock

STEPS = 80


def test_the_voice_is_cancelled_and_diagnostics_say_what_was_learnt(ros):
    voice = Loudspeaker(np.array([0.2, 0.0, -0.1]), spans=((0.2, 9.0),), level_db=-5.0)
    array = SceneArray("m", "respeaker_4mic_hat", Motion.still((2.0, 2.0, 1.0)), loudspeaker=voice)
    simulation = simulate(Scene(Room(np.array([5.0, 4.0, 2.8]), 0.3), (array,), (), STEPS / 20))
    streams = {
        "m/audio": (16000, simulation.audio["m"]),
        "speech": (24000, resample_poly(simulation.playback["m"].ravel(), 3, 2)[:, None]),
    }
    rig = dt.Rig.from_dict({"arrays": [{"name": "m", "preset": "respeaker_4mic_hat", "playback": "speech"}]})
    publishers = {topic: ros.node.create_publisher(Audio, topic, 200) for topic in streams}
    node, frames, statuses = ros.add(DoaNode, rig), ros.collect(DoaArray, "m/doa"), ros.diagnostics()
    ros.wait(lambda: all(each.get_subscription_count() for each in publishers.values()))
    ros.wait(lambda: node.count_subscribers("m/doa"))

    for step in range(STEPS):
        for topic, (rate, samples) in reversed(streams.items()):
            block = AudioBlock(
                "m", 100 + step / 20, rate, samples[step * rate // 20 : (step + 1) * rate // 20]
            )
            publishers[topic].publish(audio_message(make, block, "m"))
        ros.wait(lambda step=step: node.received >= step - 4)

    ros.wait(lambda: statuses and float(values(statuses["doa: m"]).get("echo_removed_db", 0)) > 6)
    learnt = values(statuses["doa: m"])
    assert (learnt["learnt_size"], len(learnt["learnt_gains_db"].split())) == ("1.00", 4)
    assert len(frames) > STEPS - 10
    assert sum(sum(frame.strength) for frame in frames) < 5
