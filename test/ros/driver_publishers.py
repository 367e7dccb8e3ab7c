"""A process that publishes as the drivers do. Its argument names the audio_common_msgs that it has.

Whatever the driver, the sound is the same function of the clock: noise from AZIMUTH_DEG in the first
half of every second, and near silence in the second.
"""

import array
import sys
import time

import numpy as np
import rclpy
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from std_msgs.msg import Header

RATE, BLOCK = 16000, 3200  # long blocks, so that a stamp at the wrong end shows
AZIMUTH_DEG = 60.0
SQUARE = [[0.032, 0, 0], [0, 0.032, 0], [-0.032, 0, 0], [0, -0.032, 0]]
TOWARDS = np.array([np.cos(np.radians(AZIMUTH_DEG)), np.sin(np.radians(AZIMUTH_DEG)), 0.0])


def one_second():
    """16-bit samples, in five syllables."""
    rng, t = np.random.default_rng(0), np.arange(RATE) / RATE
    source = 3000 * rng.standard_normal(RATE) * (t < 0.5) * np.exp(-(t % 0.1) / 0.03)
    leads = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(RATE, 1 / RATE), SQUARE @ TOWARDS / 343))
    heard = np.fft.irfft(np.fft.rfft(source)[:, None] * leads, axis=0)
    return (heard + rng.normal(0, 3, heard.shape)).astype("<i2")


def header(t):
    return Header(stamp=Time(nanoseconds=round(t * 1e9)).to_msg())


def as_bytes(samples):
    return array.array("B", samples.tobytes())


def ros_drivers(publish, t, samples):
    from audio_common_msgs.msg import AudioData, AudioDataStamped, AudioInfo
    from audio_utils_msgs.msg import AudioFrame
    from odas_ros_msgs.msg import OdasSsl, OdasSslArrayStamped

    bare = AudioData(data=as_bytes(samples))
    publish("/bare/audio", bare)
    for channel in range(4):
        publish(f"/mono/audio/channel{channel}", AudioData(data=as_bytes(samples[:, channel])))
    deep = AudioData(data=as_bytes(samples.astype("<i4") << 16))
    publish("/stamped/audio_stamped", AudioDataStamped(header=header(t), audio=deep))
    publish("/wrong_depth/audio", AudioDataStamped(header=header(t), audio=deep))
    publish("/mp3/audio", AudioData(data=[0xFF, 0xF3, 0xC8] + [0] * 573))
    if round(t * RATE) % (3 * RATE) == 0:  # not latched, so it comes after the audio
        info = AudioInfo(channels=4, sample_rate=RATE, sample_format="S32LE", coding_format="wave")
        publish("/stamped/audio_info", info)
    frame = AudioFrame(format="signed_16", channel_count=4, sampling_frequency=RATE, frame_sample_count=BLOCK)
    frame.header, frame.data = header(t + BLOCK / RATE), bare.data
    publish("/utils/audio_out", frame)
    for hop in t + 0.01 + np.arange(8) * 0.025:
        source = OdasSsl(x=TOWARDS[0], y=TOWARDS[1], e=0.6 if hop % 1 < 0.5 else 0.1)
        publish("/odas/ssl", OdasSslArrayStamped(header=header(hop), sources=[source]))


def mgonzs13(publish, t, samples):
    from audio_common_msgs.msg import AudioStamped

    message = AudioStamped(header=header(t))
    message.audio.audio_data.int16_data = array.array("h", samples.tobytes())
    info = message.audio.info
    info.format, info.channels, info.rate, info.chunk = 8, 4, RATE, BLOCK
    publish("/typed/audio", message)


def main(driver):
    rclpy.init()
    node, publishers, sound = rclpy.create_node("driver"), {}, one_second()
    qos = qos_profile_sensor_data if driver is mgonzs13 else 100

    def publish(topic, message):
        if topic not in publishers:
            publishers[topic] = node.create_publisher(type(message), topic, qos)
        publishers[topic].publish(message)

    start = round(time.time())
    for first in range(0, 300 * RATE, BLOCK):
        time.sleep(max(0.0, start + (first + BLOCK) / RATE - time.time()))
        driver(publish, start + first / RATE, sound[first % RATE :][:BLOCK])


if __name__ == "__main__":
    main({"ros_drivers": ros_drivers, "mgonzs13": mgonzs13}[sys.argv[1]])
