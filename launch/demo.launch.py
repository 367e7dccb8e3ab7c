"""Two simulated talkers walk through a room, and the live nodes track them.

ros2 launch doa_tracking demo.launch.py
"""

import atexit
import shutil
import tempfile

from doa_tracking.ros.launching.arguments import describe
from doa_tracking.ros.launching.bag_processes import with_recorder
from doa_tracking.ros.launching.node_processes import start_nodes, start_rviz
from doa_tracking.ros.running.plan import plan_nodes
from doa_tracking.simulation.demo import write_demo


def generate_launch_description():
    return describe(
        build,
        tracker="",
        rviz="auto",
        record="false",
        loop="false",
        use_sim_time="auto",
        listen="false",
        beam="",
    )


def build(arguments):
    folder = tempfile.mkdtemp(prefix="doa_tracking_demo_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    rig, sim_time = arguments.rig(write_demo(folder)), arguments.sim_time()
    plans = plan_nodes(rig, listening=arguments.listening(rig))
    actions = start_nodes(rig, plans, arguments, sim_time=sim_time, loop=arguments.flag("loop"))
    actions += start_rviz(rig, arguments, sim_time=sim_time)
    return with_recorder(actions, rig, arguments, sim_time=sim_time)
