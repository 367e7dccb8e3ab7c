"""Track again from a bag of audio or of directions, on the bag's clock.

ros2 launch doa_tracking replay.launch.py rig:=rig.yaml bag:=my_bag rviz:=true
"""

from doa_tracking.ros.launching.arguments import describe
from doa_tracking.ros.launching.bag_processes import start_bag, with_recorder
from doa_tracking.ros.launching.bag_topics import plan_replay
from doa_tracking.ros.launching.node_processes import start_nodes, start_rviz


def generate_launch_description():
    return describe(
        build,
        rig=None,
        bag=None,
        tracker="",
        rviz="false",
        record="false",
        rate="1.0",
        loop="false",
        listen="false",
        beam="",
    )


def build(arguments):
    rig = arguments.rig()
    replay = plan_replay(rig, arguments.path("bag"), arguments.namespace, arguments.listening(rig))
    actions = start_nodes(rig, replay.nodes, arguments, sim_time=True)
    actions += start_bag(replay, arguments) + start_rviz(rig, arguments, sim_time=True)
    return with_recorder(actions, rig, arguments, sim_time=True)
