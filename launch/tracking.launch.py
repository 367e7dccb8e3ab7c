"""Track live, with the nodes that the rig needs on this host, each in a process of its own.

ros2 launch doa_tracking tracking.launch.py rig:=rig.yaml rviz:=true
"""

from launch.logging import get_logger

from doa_tracking.ros.launching.arguments import describe
from doa_tracking.ros.launching.bag_processes import with_recorder
from doa_tracking.ros.launching.node_processes import start_nodes, start_rviz
from doa_tracking.ros.running.plan import choose_arrays, plan_nodes, plays_files


def generate_launch_description():
    return describe(
        build,
        rig=None,
        tracker="",
        rviz="false",
        record="false",
        arrays="all",
        fusion="true",
        start_time="0",
        loop="false",
        use_sim_time="auto",
        listen="false",
        beam="",
    )


def build(arguments):
    rig, sim_time = arguments.rig(), arguments.sim_time()
    plans = plan_nodes(rig, arguments.text("arrays"), arguments.flag("fusion"), arguments.listening(rig))
    start_time = arguments.number("start_time", minimum=0)
    files_here = sum(map(plays_files, choose_arrays(rig, arguments.text("arrays"))))
    if not start_time and 0 < files_here < sum(map(plays_files, rig.arrays)):
        get_logger("doa_tracking").warning(
            "If other hosts play the rest of this rig's files, give every host the same start_time:=."
        )
    actions = start_nodes(
        rig, plans, arguments, sim_time=sim_time, start_time=start_time, loop=arguments.flag("loop")
    )
    actions += start_rviz(rig, arguments, sim_time=sim_time)
    return with_recorder(actions, rig, arguments, sim_time=sim_time)
