"""Run the live ROS 2 nodes that a rig needs and print the tracks.

Each array gets a DoA node, fed by its `topic`, its `device` or a player of its `audio` files. The
fusion node publishes `tracks`. The run ends at Ctrl-C, or by itself if all audio comes from files.
More than 12 arrays are shared among several processes, where there are cores for them.

examples:
  doa-tracking run rig.yaml --record my_bag
  doa-tracking run rig.yaml --listen                       whoever speaks, on talker/audio
  doa-tracking run rig.yaml --arrays m1,m2 --no-fusion     on the host that has m1 and m2
  doa-tracking run rig.yaml --arrays none                  on the host that fuses
  doa-tracking run rig.yaml --ros-args -r __ns:=/robot -p use_sim_time:=true
"""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from pathlib import Path

from doa_tracking import ros
from doa_tracking.cli import common
from doa_tracking.errors import UserError
from doa_tracking.rendering.beam_target import BEAM_HELP
from doa_tracking.rig.load import rig_files
from doa_tracking.ros.running.plan import choose_arrays, plan_listening, plan_nodes, plays_files, share_out
from doa_tracking.ros.views.terminal import TrackPrinter


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_rig_arguments(parser, bag=False)
    parser.add_argument(
        "--arrays", metavar="NAMES", default="", help="the arrays of this host: m1,m2 or none (default: all)"
    )
    parser.add_argument("--no-fusion", action="store_true", help="leave the fusion node to another host")
    parser.add_argument(
        "--record", metavar="OUT_BAG", type=Path, help="write directions, tracks, markers and TF as a bag"
    )
    parser.add_argument(
        "--listen", action="store_true", help="also publish each track's sound, and talker/audio"
    )
    parser.add_argument(
        "--beam", metavar="WHERE", default="", help=f"listen, with beam/audio from {BEAM_HELP}"
    )
    parser.add_argument(
        "--ros-args",
        nargs=argparse.REMAINDER,
        default=[],
        help="last: remappings and parameters for all the nodes, as for `ros2 run`",
    )


def run(args: argparse.Namespace) -> int:
    rig = common.open_rig(args)
    listening = plan_listening(rig, args.listen, args.beam, "--beam")
    plans = plan_nodes(rig, args.arrays, not args.no_fusion, listening)
    if args.record and args.no_fusion:
        raise UserError("--record writes what the fusion node gets and gives. Use it on that node's host.")
    if ros.missing():
        raise UserError(
            f"`run` starts ROS 2 nodes, but {ros.missing()}. Source a workspace that has doa_tracking, or in"
            " its checkout: `make setup`. `doa-tracking track` needs no ROS."
        )
    from doa_tracking.ros.running import workers
    from doa_tracking.ros.running.compose import Composition
    from doa_tracking.ros.running.process import Process

    with ExitStack() as stack:
        if args.record:  # first, so that it is still open for the steps of the closing nodes
            from doa_tracking.io.bags import Recorder

            bag = stack.enter_context(Recorder(args.record, rig, inputs=rig_files(rig)))
        arguments = ["--ros-args", *args.ros_args]
        own, *others = share_out(plans, workers.usable_cores())
        process = stack.enter_context(Process(arguments, exit_on_hang=True))
        started = stack.enter_context(workers.workers(rig, others, arguments))
        nodes = Composition(process, rig, own)
        if started:
            nodes.every(1.0, lambda: workers.check(started))
        if fusion := nodes.fusion:
            fusion.step_callbacks.append(TrackPrinter())
            if args.record:
                fusion.step_callbacks.append(lambda step: bag.write(step, fusion.activity_map()))
        print(f"Running {', '.join(plan.name for plan in plans)}. Ctrl-C ends it.", flush=True)
        nodes.spin(only_files=all(map(plays_files, choose_arrays(rig, args.arrays))))
    return 0
