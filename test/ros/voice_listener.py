"""Follows the first ROS4HRI voice, as a speech recogniser would, and prints what it heard."""

import json

import numpy as np
import rclpy
from audio_common_msgs.msg import AudioData
from hri_msgs.msg import IdsList
from std_msgs.msg import Bool

if __name__ == "__main__":
    rclpy.init()
    node, lists, chunks, speaking = rclpy.create_node("recogniser"), [], [], []
    node.create_subscription(IdsList, "/humans/voices/tracked", lambda m: lists.append(m.ids), 10)
    while not any(lists):
        rclpy.spin_once(node)
    voice = next(filter(None, lists))[0]
    node.create_subscription(AudioData, f"/humans/voices/{voice}/audio", lambda m: chunks.append(m.data), 100)
    node.create_subscription(
        Bool, f"/humans/voices/{voice}/is_speaking", lambda m: speaking.append(m.data), 10
    )
    while len(chunks) < 25 or not speaking:
        rclpy.spin_once(node)
    samples = np.frombuffer(b"".join(map(bytes, chunks[:25])), "<i2") / 32768
    peak_hz = int(np.abs(np.fft.rfft(samples, 16000)).argmax())
    print(json.dumps({"voice": voice, "speaking": speaking[-1], "hz": peak_hz, "rms": samples[-1600:].std()}))
    rclpy.shutdown()
