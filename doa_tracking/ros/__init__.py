"""The nodes: thin drivers of the objects that the offline commands use. The only importer of rclpy."""

import importlib.util


def missing() -> str:
    """What keeps the nodes from running in this Python, or "" if nothing does."""
    if importlib.util.find_spec("rclpy") is None:
        return "there is no ROS 2 here (no rclpy)"
    if importlib.util.find_spec("doa_tracking.msg") is None:
        return "the messages of doa_tracking are not built, or their workspace is not sourced"
    return ""
