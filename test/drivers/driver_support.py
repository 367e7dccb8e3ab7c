"""Each driver's messages, made from the layouts beside this file, and bags of them."""

import sqlite3
from functools import cache
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from doa_tracking.rig.load import parse_rig

RATE = 16000
EPOCH = 1_700_000_000.123
SQUARE = [[0.032, 0, 0], [0, 0.032, 0], [-0.032, 0, 0], [0, -0.032, 0]]
ROOT = Path(__file__).parents[2]


def rig_of(*arrays, **top):
    """Each array is the keys that differ from a small square named a."""
    entries = [
        {"name": "a", **({} if "preset" in keys else {"microphones": SQUARE}), **keys} for keys in arrays
    ]
    return parse_rig({"arrays": entries, **top}, Path("rig.yaml"))


def array_of(**keys):
    return rig_of(keys).arrays[0]


def noise(seconds, channels=4, seed=0):
    """16-bit samples."""
    return np.random.default_rng(seed).normal(0, 1000, (round(seconds * RATE), channels)).astype("<i2")


def as_bytes(samples):
    return np.frombuffer(samples.tobytes(), np.uint8)


class Messages:
    """The types of one machine: it has one of the two packages named audio_common_msgs."""

    def __init__(self, author, ros1):
        self.ros1 = ros1
        self.store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
        layouts = Path(__file__).parent / "layouts"
        files = [
            (file, file.parent.name) for each in (author, "introlab") for file in layouts.glob(f"{each}/*/*")
        ]
        for file, package in files + [(file, "doa_tracking") for file in ROOT.glob("msg/*.msg")]:
            self.store.register(get_types_from_msg(file.read_text(), f"{package}/msg/{file.stem}"))
        if "tf2_msgs/msg/TFMessage" not in self.store.types:
            text = "geometry_msgs/TransformStamped[] transforms"
            self.store.register(get_types_from_msg(text, "tf2_msgs/msg/TFMessage"))

    def make(self, name, *values):
        return self.store.types[name.replace("/", "/msg/")](*values)

    def header(self, t, frame=""):
        stamp = self.make("builtin_interfaces/Time", *divmod(round(t * 1e6) * 1000, 10**9))
        return self.make("std_msgs/Header", *([0] if self.ros1 else []), stamp, frame)

    def bare(self, t, samples):
        return self.make("audio_common_msgs/AudioData", as_bytes(samples))

    def stamped(self, t, samples):
        return self.make("audio_common_msgs/AudioDataStamped", self.header(t), self.bare(t, samples))

    def info(self, channels=4, sample_format="S16LE", coding="wave"):
        return self.make("audio_common_msgs/AudioInfo", channels, RATE, sample_format, 128, coding)

    def typed(self, t, samples):
        codes = {"float32": 1, "int32": 2, "int16": 8, "int8": 16, "uint8": 32}
        arrays = [samples.ravel() if samples.dtype == name else np.zeros(0, name) for name in codes]
        info = self.make(
            "audio_common_msgs/AudioInfo", codes[samples.dtype.name], samples.shape[1], RATE, len(samples)
        )
        audio = self.make("audio_common_msgs/Audio", self.make("audio_common_msgs/AudioData", *arrays), info)
        return self.make("audio_common_msgs/AudioStamped", self.header(t), audio)

    def frame(self, t, samples, name="signed_16"):
        count, channels = samples.shape
        at_end = self.header(t + count / RATE)
        return self.make(
            "audio_utils_msgs/AudioFrame", at_end, name, channels, RATE, count, as_bytes(samples)
        )

    def ours(self, t, samples):
        floats = (samples / 32768).astype(np.float32)
        return self.make("doa_tracking/Audio", self.header(t), RATE, samples.shape[1], floats.ravel())

    def odas(self, t, rows):
        sources = [self.make("odas_ros_msgs/OdasSsl", *map(float, row)) for row in rows]
        return self.make("odas_ros_msgs/OdasSslArrayStamped", self.header(t), sources)

    def tf(self, t, parent, child, position, yaw=0.0):
        turn = self.make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
        shift = self.make("geometry_msgs/Transform", self.make("geometry_msgs/Vector3", *position), turn)
        stamped = self.make("geometry_msgs/TransformStamped", self.header(t, parent), child, shift)
        return self.make("tf2_msgs/TFMessage", [stamped])

    def blocks(self, layout, samples, topic="/a/audio", start=EPOCH, size=512):
        """Entries for `write`, each of which arrives as its last sample is taken."""
        firsts = range(0, len(samples) - size + 1, size)
        build = getattr(self, layout)
        return [
            (topic, start + (n + size) / RATE, build(start + n / RATE, samples[n : n + size])) for n in firsts
        ]

    def write(self, path, entries, storage="mcap"):
        """Entries are (topic, arrival, message). The storage "humble" is SQLite with no definitions."""
        plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
        serialize = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr
        with (
            rosbag1.Writer(path)
            if self.ros1
            else rosbag2.Writer(path, version=8, storage_plugin=plugin) as writer
        ):
            connections = {}
            for topic, arrival, message in sorted(entries, key=lambda entry: entry[1]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=self.store
                    )
                data = message if isinstance(message, bytes) else serialize(message, message.__msgtype__)
                writer.write(connections[topic], round(arrival * 1e6) * 1000, data)
        if storage == "humble":
            database = sqlite3.connect(next(path.glob("*.db3")))
            database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")
            database.close()
        return path


@cache
def messages(author="ros_drivers", ros1=False):
    return Messages(author, ros1)


def messages_for(layout, ros1=False):
    return messages("mgonzs13" if layout == "typed" else "ros_drivers", ros1)


def samples_of(recording):
    return np.vstack([block.samples for block in recording]) * 32768
