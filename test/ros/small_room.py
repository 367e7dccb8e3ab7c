"""An easy room for tests of the nodes, and a stand-in for its arrays' hosts."""

import math
import time
from dataclasses import replace

import numpy as np
from doa_tracking.msg import DoaArray, TrackArray

from doa_tracking import offline
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.messages import doa_message, seconds
from doa_tracking.rig.load import load_rig
from doa_tracking.ros.nodes.fusion_node import FusionNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import STEP_S

TALKER = (2.6, 2.2, 1.6)
DURATION_S = 4.0
STILL = Motion.still((1.2, 1.2, 1.3))


def write_room(folder, first=STILL):
    motions = first, Motion.still((4.0, 1.4, 1.1), (0, 0, 70)), Motion.still((2.4, 3.6, 1.5), (0, 0, -120))
    arrays = tuple(SceneArray(f"m{k}", "ambix", motion) for k, motion in enumerate(motions, 1))
    scene = Scene(Room(np.array([5.0, 4.5, 2.8]), 0.2), arrays, (Source(Motion.still(TALKER)),), DURATION_S)
    return load_rig(write_simulation(simulate(scene), folder))


def on_talker(message):
    """The ids of a TrackArray's tracks that lie on the talker."""
    points = {track.id: track.pose.pose.position for track in message.tracks}
    return {key for key, at in points.items() if math.dist((at.x, at.y, at.z), TALKER) < 0.5}


def values(status):
    return {entry.key: entry.value for entry in status.values}


class FusionBench:
    """A fusion node in this process, sent the room's directions over DDS as fast as it takes them."""

    def __init__(self, ros, rig, **parameters):
        self._ros = ros
        self._frames = list(offline.recording_frames(rig, open_files(rig)))
        self.node = ros.add(FusionNode, rig, **parameters)
        self.tracks = ros.collect(TrackArray, "tracks")
        self.statuses = ros.diagnostics()
        self.doa = {a.name: ros.node.create_publisher(DoaArray, f"{a.name}/doa", 200) for a in rig.arrays}
        self.t = round(time.time()) - DURATION_S
        ros.wait(lambda: all(publisher.get_subscription_count() for publisher in self.doa.values()))

    def play(self, change=lambda frame: frame):
        """Send the whole room from `self.t` on. Returns the TrackArrays that came of it.

        `change` may alter a frame, or withhold it by returning None.
        """
        first, start = len(self.tracks), self.t
        for frame in filter(None, (change(replace(frame, t=start + frame.t)) for frame in self._frames)):
            received = self.node.received
            self.doa[frame.array].publish(doa_message(make, frame, frame.array))
            self._ros.wait(lambda count=received: self.node.received > count)
        self.t += DURATION_S
        self._ros.wait(lambda: any(abs(stamp(m) - self.t) < STEP_S / 2 for m in self.tracks[first:]))
        return self.tracks[first:]

    def status(self, name, text):
        """Wait until the named status says `text`."""
        return self._ros.wait(lambda: says(self.statuses, f"fusion: {name}", text))


def stamp(message):
    return seconds(message.header.stamp)


def says(statuses, name, text):
    status = statuses.get(name)
    return status if status is not None and text in status.message else None
