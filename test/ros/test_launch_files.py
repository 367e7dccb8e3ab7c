"""The launch files under the real `ros2 launch`, with the real `ros2 bag` and tf2."""

import math
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
import yaml
from ament_index_python import get_package_share_directory
from doa_tracking.msg import Audio, DoaArray, TrackArray
from launch_harness import Family, launch_command, needs_launch, needs_rosbag2, needs_tf2, write_room
from rcl_interfaces.srv import GetParameters
from rclpy.duration import Duration
from rclpy.parameter import parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile
from visualization_msgs.msg import MarkerArray

from doa_tracking.evaluation.metrics import score
from doa_tracking.geometry import Pose
from doa_tracking.io.bags.reader import Bag
from doa_tracking.io.messages import seconds, tracks_from_message
from doa_tracking.io.messages.transforms import transform
from doa_tracking.io.tables import read_table
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.poses import read_tum
from doa_tracking.ros.nodes.player_node import PlayerNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import STEP_S, TrackSet

pytestmark = needs_launch

ROOM_S = 6.0
LONG_S = 240


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    return write_room(tmp_path_factory.mktemp("rig") / "Zoë's room", ROOM_S)


@pytest.fixture
def start(ros, tmp_path):
    """Runs a command in the test's domain. Should the test fail, pytest shows the output."""
    started = []
    with ExitStack() as cleanup:

        def run(command):
            environment = {**os.environ, "ROS_LOG_DIR": str(tmp_path / "log")}
            child = Family(command, tmp_path / f"ros2-{len(started)}.log", cwd=tmp_path, env=environment)
            started.append(child)
            cleanup.callback(child.end)
            return child

        yield run
    print(*(child.output for child in started), sep="\n")


def finish(ros, child, status=0):
    ros.wait(lambda: child.poll() is not None, LONG_S)
    ros.spin(0.2)
    assert child.returncode == status
    assert "Traceback" not in child.output
    assert status or "process has died" not in child.output


def started_nodes(child):
    return dict(re.findall(r"\[(\w+)-\d+\]: process started with pid \[(\d+)\]", child.output))


def places(messages):
    """Every position, or else direction, by step and id."""
    steps = map(tracks_from_message, messages)
    return {
        (round(step.t / STEP_S), track.id): track.direction if track.position is None else track.position
        for step in steps
        for track in step.tracks
    }


def recorded(bag, topic):
    return [entry.message for entry in Bag(bag).read([topic])]


def assert_same_tracks(first, second):
    """A stalled machine may delay a frame past its step in one run only, so a few steps may differ."""
    first, second = places(first), places(second)
    same = [key for key in first.keys() & second.keys() if np.linalg.norm(first[key] - second[key]) < 0.05]
    assert len(first) > 3 / STEP_S
    assert len(same) >= 0.9 * max(len(first), len(second))


def test_the_demo_tracks_both_talkers_and_ends_by_itself(ros, start):
    tracks = ros.collect(TrackArray, "tracks")
    demo = start(launch_command("demo", rviz=False))
    finish(ros, demo)
    assert not re.search(
        "nothing publishes|no frames come|nothing comes", demo.output.rpartition("New track")[2]
    )
    assert set(started_nodes(demo)) == {"fusion", "player", "doa_m1", "doa_m2", "doa_m3", "doa_m4"}
    assert sum(len(message.tracks) == 2 for message in tracks) > 8 / STEP_S


def test_one_argument_starts_the_listening(ros, start, rig):
    talker, beam = ros.collect(Audio, "talker/audio"), ros.collect(Audio, "beam/audio")
    finish(ros, start(launch_command("tracking", rig=rig, listen=True, beam=90)))
    for messages in (talker, beam):
        samples = np.concatenate([message.samples for message in messages])
        assert len(samples) > (ROOM_S - 0.5) * 16000 and samples.any()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rig": "absent.yaml"}, "absent.yaml"),
        ({"beam": "left"}, "no direction or place"),
        ({"arrays": "m1,m9"}, "has no array 'm9'"),
        ({"tracker": "concensus"}, "Did you mean 'consensus'?"),
        ({"fusion": "maybe"}, "fusion:=maybe is neither true nor false"),
        ({"arrays": "none", "fusion": False}, "nothing to run"),
        ({"record": "."}, "exists already"),
        ({"start_time": "soon"}, "start_time:=soon must be a number"),
        ({"namespace": "my-robot"}, "namespace:=my-robot is no ROS name"),
        ({"params_file": "absent.yaml"}, "absent.yaml does not exist"),
    ],
)
def test_a_mistake_is_named_before_anything_starts(ros, start, rig, arguments, message):
    launch = start(launch_command("tracking", **{"rig": rig, **arguments}))
    finish(ros, launch, status=1)
    assert message in launch.output
    assert not started_nodes(launch)


def test_a_mistake_that_a_node_finds_ends_the_launch(ros, start, rig, tmp_path):
    launch = start(launch_command("tracking", rig=shutil.copy(rig, tmp_path), arrays="m1"))  # no audio there
    finish(ros, launch, status=1)
    assert re.search(r"doa_tracking: error: .*m1\.", launch.output)


def test_a_killed_node_is_restarted_and_ctrl_c_is_clean(ros, start, tmp_path):
    rig = tmp_path / "live.yaml"
    arrays = [{"name": name, "preset": "ambix", "topic": f"/{name}/sound"} for name in ("m1", "m2")]
    rig.write_text(yaml.safe_dump({"arrays": arrays}))
    driver = ros.node.create_publisher(Audio, "/m2/sound", 10)
    launch = start(launch_command("tracking", rig=rig, arrays="m2", fusion=False))
    ros.wait(driver.get_subscription_count)
    first = started_nodes(launch)
    assert set(first) == {"doa_m2"}
    os.kill(int(first["doa_m2"]), signal.SIGKILL)
    ros.wait(lambda: started_nodes(launch) != first)

    frames = ros.collect(DoaArray, "/m2/doa")
    block = Audio(sample_rate=16000, channel_count=4, samples=np.zeros(4 * 800).tolist())

    def speak():
        block.header.stamp = ros.node.get_clock().now().to_msg()
        driver.publish(block)

    ros.node.create_timer(STEP_S, speak)
    ros.wait(lambda: frames)
    assert launch.interrupt() == 0
    assert "process has finished cleanly" in launch.output
    assert "Traceback" not in launch.output


def parameters_of(ros, node, *names):
    values = ros.call(GetParameters, f"{node}/get_parameters", names=list(names)).values
    return [parameter_value_to_python(value) for value in values]


@needs_tf2
def test_two_robots_share_tf_each_with_its_parameters_and_a_loop(ros, start, rig, tmp_path):
    from tf2_msgs.msg import TFMessage

    document = yaml.safe_load(rig.read_text())
    for array, name in zip(document["arrays"], ("n", "y", "inf"), strict=True):
        array.update(name=name, audio=str(rig.with_name(array["audio"])))
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(document))
    (tmp_path / "bare.yaml").write_text("fusion: {ros__parameters: {max_lag: 2, tracker: {max_sources: 3}}}")
    files = {"a": f"{get_package_share_directory('doa_tracking')}/config/params.yaml", "b": "bare.yaml"}
    moving, heard = ros.collect(TFMessage, "/tf"), ros.collect(DoaArray, "/a/n/doa")
    launches = [
        start(
            launch_command(
                "tracking", rig="rig.yaml", namespace=k, frame_prefix=k, params_file=file, loop=True
            )
        )
        for k, file in files.items()
    ]
    assert parameters_of(ros, "/a/fusion", "max_lag", "marker_rate") == [0.8, 5.0]
    assert parameters_of(ros, "/b/fusion", "max_lag", "tracker.max_sources") == [2.0, 3]

    def frames(messages):
        return {
            re.sub(r"\d+", "", each.child_frame_id) for message in messages for each in message.transforms
        }

    ros.wait(lambda: len(heard) > 1.2 * ROOM_S / STEP_S and len(frames(moving)) > 1, LONG_S)
    static = ros.collect(
        TFMessage, "/tf_static", QoSProfile(depth=9, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    )
    ros.wait(lambda: len(static) == 2)
    assert frames(moving) == {"a/source_", "b/source_"}
    assert frames(static) == {f"{robot}/{array}" for robot in "ab" for array in ("n", "y", "inf")}
    assert heard[0].header.frame_id == "a/n"
    assert [launch.interrupt() for launch in launches] == [0, 0]


_PARENT = """<launch>
  <arg name="namespace" default="robot"/>
  <executable cmd="sleep 600" name="sibling"/>
  <push-ros-namespace namespace="$(var namespace)"/>
  {before}
  <include file="$(find-pkg-share doa_tracking)/launch/tracking.launch.py">
    <arg name="rig" value="{rig}"/>
  </include>
  <executable cmd="echo params_file is $(var params_file unset)" name="next" output="screen"/>
</launch>"""


@pytest.mark.parametrize(
    "before",
    ['<set_parameter name="use_sim_time" value="true"/>', '<arg name="use_sim_time" default="true"/>'],
)
def test_a_parent_keeps_its_clock_its_namespace_and_its_defaults(ros, start, tmp_path, before):
    (tmp_path / "rig.yaml").write_text("arrays: [{name: m1, preset: ambix, topic: sound}]")
    (tmp_path / "parent.launch.xml").write_text(_PARENT.format(before=before, rig="rig.yaml"))
    parent = start(["ros2", "launch", "parent.launch.xml"])
    assert parameters_of(ros, "/robot/fusion", "use_sim_time") == [True]
    assert parameters_of(ros, "/robot/doa_m1", "use_sim_time") == [True]
    assert "params_file is unset" in parent.output


def test_the_end_of_the_files_leaves_a_parents_processes_running(ros, start, rig, tmp_path):
    shutil.copytree(rig.parent, tmp_path / "room")
    (tmp_path / "parent.launch.xml").write_text(_PARENT.format(before="", rig="room/rig.yaml"))
    parent = start(["ros2", "launch", "parent.launch.xml"])
    ros.wait(lambda: re.search(r"\[fusion-\d+\]: process has finished cleanly", parent.output), LONG_S)
    ros.spin(3)
    assert parent.poll() is None and not re.search(r"sibling-\d+\]: (sending|process has)", parent.output)
    assert len(re.findall(r"\[fusion-\d+\]: process started", parent.output)) == 1


@pytest.mark.parametrize("source", ["files", pytest.param("bag", marks=needs_rosbag2)])
def test_with_a_window_open_the_launch_ends_when_that_is_closed(
    ros, start, rig, tmp_path, monkeypatch, source
):
    # RViz needs a screen. To launch it is only a process, so any other can stand in its place.
    index, program = tmp_path / "share/ament_index/resource_index/packages", tmp_path / "lib/rviz2/rviz2"
    for folder in (index, program.parent):
        folder.mkdir(parents=True)
    (index / "rviz2").touch()
    program.write_text('#!/bin/sh\ncp "$2" view.rviz\nwhile [ ! -e closed ]; do sleep 0.1; done\n')
    program.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path}:{os.environ['AMENT_PREFIX_PATH']}")
    command, statuses = launch_command("tracking", rig=rig, rviz=True), ros.diagnostics()
    if source == "bag":
        track = [sys.executable, "-m", "doa_tracking", "track", rig, "--record", "bag"]
        subprocess.run(track, cwd=tmp_path, check=True)
        command = launch_command("replay", rig=rig, bag="bag", rviz=True, namespace="robot")
    launch = start(command)
    ros.wait(lambda: "Played to the end" in launch.output, LONG_S)
    ros.spin(4)
    assert launch.poll() is None
    assert "[WARN]" not in launch.output.partition("Played to the end")[2]
    assert statuses and all(re.search("its end|has ended", status.message) for status in statuses.values())
    assert "Focal Point" in (tmp_path / "view.rviz").read_text()
    (tmp_path / "closed").touch()
    finish(ros, launch)


def test_a_node_that_hangs_is_restarted(ros, start, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{os.path.dirname(__file__)}:{os.environ['PYTHONPATH']}")
    (tmp_path / "rig.yaml").write_text("arrays: [{name: m1, preset: ambix}]\ntracker: node_plugins:Hanging")
    directions = ros.node.create_publisher(DoaArray, "m1/doa", 10)
    launch = start(launch_command("tracking", rig="rig.yaml", arrays="none"))
    ros.wait(directions.get_subscription_count)
    first = started_nodes(launch)
    directions.publish(DoaArray(duration=STEP_S))
    ros.wait(lambda: started_nodes(launch) != first)


@needs_rosbag2
def test_a_replay_gives_the_tracks_of_the_live_run(ros, start, rig, tmp_path):
    live, again = tmp_path / "live run", tmp_path / "again"
    finish(ros, start(launch_command("tracking", rig=rig, record=live)))
    assert {"/tracks/markers", "/tf", "/tf_static", "/diagnostics"} <= Bag(live).types.keys()
    assert not any(topic.endswith("audio") for topic in Bag(live).types)
    assert len(recorded(live, "/m1/doa")) >= ROOM_S / STEP_S - 2, "the recorder is there from the start"

    replay = start(launch_command("replay", rig=rig, bag=live, record=again))
    finish(ros, replay)
    assert set(started_nodes(replay)) == {"recorder", "bag", "fusion"}
    assert not re.search("nothing publishes|no frames come", replay.output)
    assert_same_tracks(recorded(live, "/tracks"), recorded(again, "/tracks"))


@needs_rosbag2
def test_a_bag_of_audio_is_tracked_again_in_a_namespace(ros, start, rig, tmp_path):
    bag = tmp_path / "audio"
    live = ros.collect(TrackArray, "tracks")
    recorder = start(["ros2", "bag", "record", "--output", bag, "--regex", "audio$"])
    # The recorder would miss the first blocks of a player in a process that it has yet to discover.
    names = [array.name for array in load_rig(rig).arrays]
    placeholders = [ros.node.create_publisher(Audio, f"/{name}/audio", 10) for name in names]
    nodes = [ros.start("doa_node", rig=rig, array=name) for name in names]
    nodes.append(ros.start("fusion_node", rig=rig))
    ros.wait(lambda: all(publisher.get_subscription_count() == 2 for publisher in placeholders))
    player = ros.add(PlayerNode, load_rig(rig))
    ros.wait(lambda: player.finished, LONG_S)
    end = player.start + soundfile.info(load_rig(rig).arrays[0].audio[0]).duration
    ros.wait(lambda: live and seconds(live[-1].header.stamp) > end - 2.5 * STEP_S)
    assert not any(node.interrupt() for node in nodes)
    assert recorder.interrupt() == 0

    outer = tmp_path / "outer.launch.py"
    outer.write_text(_INCLUDING.format(arguments=[("rig", str(rig)), ("bag", str(bag))]))
    again = ros.collect(TrackArray, "/robot/tracks")
    finish(ros, start(["ros2", "launch", outer]))
    assert_same_tracks(live, again)


_INCLUDING = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import PushRosNamespace

def generate_launch_description():
    share = get_package_share_directory("doa_tracking")
    ours = PythonLaunchDescriptionSource(share + "/launch/replay.launch.py")
    included = IncludeLaunchDescription(ours, launch_arguments={arguments!a})
    return LaunchDescription([GroupAction([PushRosNamespace("robot"), included])])
"""


@needs_rosbag2
@pytest.mark.parametrize("name", ["folder", "single.db3"])
def test_a_bag_written_without_ros_plays_under_ros2_bag(ros, start, rig, tmp_path, name):
    from tf2_msgs.msg import TFMessage

    bag = tmp_path / name
    command = [sys.executable, "-m", "doa_tracking", "track", rig, "--out", tmp_path / "tracks.csv"]
    subprocess.run([*command, "--record", bag], check=True)
    played, markers = ros.collect(TrackArray, "tracks"), ros.collect(MarkerArray, "tracks/markers")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = ros.collect(TFMessage, "/tf_static", latched)
    finish(ros, start(["ros2", "bag", "play", bag, "--delay", "3", "--rate", "3"]))
    assert_same_tracks(recorded(bag, "/tracks"), played)
    assert any(marker.ns == "sources" for marker in markers[-1].markers)
    assert {each.child_frame_id for each in static[0].transforms} == {"m1", "m2", "m3"}

    played.clear()
    finish(ros, start(launch_command("replay", rig=rig, bag=bag, rate=2)))
    assert_same_tracks(recorded(bag, "/tracks"), played)


def readers(ros, topic):
    return [reader.node_name for reader in ros.node.get_subscriptions_info_by_topic(topic)]


def wait_until_received(ros, publisher, send, nodes):
    """That we have found a reader does not mean that it has found us. Its acknowledgement does."""

    def matched():
        found = readers(ros, publisher.topic_name)
        return nodes <= set(found) and publisher.get_subscription_count() >= len(found)

    ros.wait(matched, LONG_S)
    send()
    ros.wait(lambda: publisher.wait_for_all_acked(Duration(seconds=0.1)), LONG_S)


@needs_tf2
@needs_rosbag2
def test_the_robot_gains_range_from_tf2_live_and_in_a_looping_replay(ros, start, data, tmp_path):
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    scene = data / "scenes" / "robot"
    document = yaml.safe_load((scene / "rig.yaml").read_text())
    array = document["arrays"][0]
    path = read_tum(scene / array.pop("poses"))
    array.update(frame="mic_link", audio=str(scene / array["audio"]))
    rig, bag = tmp_path / "rig.yaml", tmp_path / "bag"
    rig.write_text(yaml.safe_dump(document))

    mast = Pose.from_rpy_deg([0.1, 0, 0.5], [0, 0, 40])
    static, moving = StaticTransformBroadcaster(ros.node), TransformBroadcaster(ros.node)
    live, began = ros.collect(TrackArray, "tracks"), math.inf

    def mount():
        static.sendTransform(transform(make, 0, "base_link", "mic_link", mast))

    def drive():
        now = ros.node.get_clock().now().nanoseconds * 1e-9
        if pose := path.at(max(now - began, 0)):
            moving.sendTransform(transform(make, now, "map", "base_link", pose @ mast.inverse()))

    # The launch's own player would not wait for /tf, and frames that come before their poses are dropped.
    launch = start(launch_command("tracking", rig=rig, arrays="none", record=bag))
    ros.start("doa_node", rig=rig, array="m1")
    listeners = {"fusion", "rosbag2_recorder"}
    wait_until_received(ros, static.pub_tf, mount, listeners)
    wait_until_received(ros, moving.pub_tf, drive, listeners)
    ros.wait(lambda: listeners <= set(readers(ros, "/m1/doa")))

    timer = ros.node.create_timer(1 / 30, drive)
    player = ros.add(PlayerNode, load_rig(rig))
    began = ros.wait(lambda: player.start)
    ros.wait(lambda: player.finished, LONG_S)
    ros.wait(lambda: live and seconds(live[-1].header.stamp) > began + path.times[-1] - 2.5 * STEP_S)
    timer.cancel()
    launch.send_signal(signal.SIGINT)
    finish(ros, launch)

    def assert_accurate(messages):
        steps = [TrackSet(step.t - began, step.tracks) for step in map(tracks_from_message, messages)]
        result = score(read_table(scene / "truth.csv"), steps)
        assert result.recall >= 0.55 and result.precision >= 0.9 and result.rmse <= 0.25, result

    assert_accurate(live)

    live.clear()
    replay = start(launch_command("replay", rig=rig, bag=bag, rate=3, loop=True))

    def laps():
        stamps = np.array([seconds(message.header.stamp) for message in live])
        return np.flatnonzero(np.diff(stamps) < -1) + 1

    ros.wait(lambda: len(laps()) >= 2, LONG_S)
    assert replay.interrupt() == 0
    second, third = laps()[:2]
    assert_accurate(live[:second])
    assert_accurate(live[second:third])
    ids = [
        {track.id for message in lap for track in message.tracks} for lap in (live[:second], live[second:])
    ]
    assert not ids[0] & ids[1]
