"""Reading and writing bags with no ROS, through the `rosbags` library."""

from importlib.util import find_spec

from doa_tracking.errors import UserError, pip_command

if find_spec("rosbags") is None:
    raise UserError(
        f"bags are read and written with the package rosbags. Install it: {pip_command('rosbags')}"
    )

from doa_tracking.io.bags.bag_recording import open_bag
from doa_tracking.io.bags.recorder import Recorder

__all__ = ["Recorder", "open_bag"]
