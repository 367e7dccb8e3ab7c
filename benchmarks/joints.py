"""What a robot's other joints on /tf cost the fusion node, beside a node that only receives their bytes."""

from __future__ import annotations

import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks.tables import show
from doa_tracking import Pose, Rig, ros
from doa_tracking.io.messages.transforms import transform
from doa_tracking.ros.running.domain import private_domain

JOINTS, RATE, SECONDS = 30, 200, 10
RIG = {"arrays": [{"name": "head", "preset": "respeaker_usb_v2", "frame": "base_link"}]}


def cores(listen: Callable[[Any], object]) -> float:
    """The executor's CPU for each second's worth of messages, each of which wakes it."""
    import rclpy
    from rclpy.serialization import serialize_message
    from tf2_msgs.msg import TFMessage

    from doa_tracking.ros.running.executor import LeanExecutor
    from doa_tracking.ros.topics.rclpy_factory import make

    def links(*pairs: tuple[str, str]) -> bytes:
        return serialize_message(
            TFMessage(transforms=[transform(make, 1.0, *pair, Pose()) for pair in pairs])
        )

    node, executor, used = rclpy.create_node("listener"), LeanExecutor(), 0.0
    listen(node)
    executor.add_node(node)
    publisher = node.create_publisher(TFMessage, "/tf", 100)
    while not publisher.get_subscription_count():
        executor.spin_once(0.05)
    publisher.publish(links(("map", "odom"), ("odom", "base_link")))
    joints = links(*(("base_link", f"joint_{k}_link") for k in range(JOINTS)))
    for _ in range(RATE * SECONDS):
        publisher.publish(joints)
        time.sleep(1 / RATE)
        began = time.thread_time()
        executor.spin_once(0)
        used += time.thread_time() - began
    executor.shutdown()
    node.destroy_node()
    return used / SECONDS


def main() -> None:
    if ros.missing() or not find_spec("tf2_ros"):
        print("\nThe benchmark of joints is skipped: it needs tf2_ros.")
        return
    import tf2_ros
    from tf2_msgs.msg import TFMessage

    from doa_tracking.ros.running.process import Process
    from doa_tracking.ros.topics.tf import TfPoses

    listeners: dict[str, Callable[[Any], object]] = {
        "Only receiving the bytes": lambda n: n.create_subscription(
            TFMessage, "/tf", lambda _: 0, 100, raw=True
        ),
        "The fusion node's listener": lambda node: TfPoses(node, Rig.from_dict(RIG), lambda *_: None),
        "tf2's own listener": lambda node: kept.append(tf2_ros.TransformListener(tf2_ros.Buffer(), node)),
    }
    kept: list[object] = []
    with private_domain(), Process():
        used = np.array([cores(listen) for listen in listeners.values()])
        kept.clear()
    rows = zip(listeners, (f"{each:.3f}" for each in used), (used / used[0]).tolist(), strict=True)
    show(f"{JOINTS} joints at {RATE} Hz", ("listener", "cores", "over receiving"), rows)
