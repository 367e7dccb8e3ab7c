"""Follows the first ROS4HRI voice, as a speech recogniser would, and prints what it heard."""

import json

import numpy as np
import rclpy
from audio_common_msgs.msg import AudioData
from hri_msgs.msg import IdsList
from std_msgs.msg import Bool

from doa_tracking.ros.topics import tf


def place_of(node, frame):
    buffer = tf.tf2_ros.Buffer()
    _listener = tf.tf2_ros.TransformListener(buffer, node)
    while not buffer.can_transform("map", frame, rclpy.time.Time()):
        rclpy.spin_once(node)
    at = buffer.lookup_transform("map", frame, rclpy.time.Time()).transform.translation
    return [at.x, at.y, at.z]


if __name__ == "__main__":
    rclpy.init()
    node, lists, chunks, fixed, speaking = rclpy.create_node("recogniser"), [], [], [], []
    node.create_subscription(IdsList, "/humans/voices/tracked", lambda m: lists.append(m.ids), 10)
    while not any(lists):
        rclpy.spin_once(node)
    voice = next(filter(None, lists))[0]
    node.create_subscription(AudioData, f"/humans/voices/{voice}/audio", lambda m: chunks.append(m.data), 100)
    node.create_subscription(
        Bool, f"/humans/voices/{voice}/is_speaking", lambda m: speaking.append(m.data), 10
    )
    node.create_subscription(AudioData, "talker/audio_common", lambda m: fixed.append(m.data), 100)
    while len(chunks) < 10 or len(fixed) < 40 or not any(speaking):
        rclpy.spin_once(node)
    rms = [np.frombuffer(b"".join(map(bytes, each)), "<i2").std() / 32768 for each in (chunks, fixed)]
    place = place_of(node, f"voice_{voice}") if tf.HAVE_TF2 else None
    print(json.dumps({"voices": sorted(set().union(*lists)), "rms": rms, "place": place}))
    rclpy.shutdown()
