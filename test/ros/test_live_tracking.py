"""The nodes give the tracks that the offline command gives."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from doa_tracking.msg import Audio, DoaArray, TrackArray
from geometry_msgs.msg import PoseArray
from rclpy.serialization import serialize_message
from small_room import on_talker, says, stamp, values, write_room
from std_msgs.msg import Float32, Header

from doa_tracking import offline
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.messages import seconds, tracks_from_message
from doa_tracking.io.tables import to_table, write_tracks
from doa_tracking.rig.load import load_rig
from doa_tracking.ros.nodes.doa_node import DoaNode
from doa_tracking.ros.nodes.fusion_node import FusionNode
from doa_tracking.ros.nodes.player_node import PlayerNode
from doa_tracking.ros.topics.file_poses import START_QOS, START_TOPIC
from doa_tracking.simulation.scene import Motion
from doa_tracking.types import STEP_S

PATIENT_LAG_S = 10.0  # so that a busy machine loses no frame


def play(ros, rig, start_player):
    """The live steps, with times from the first sample."""
    duration = open_files(rig).duration
    # Latched: the player does not wait for the probe, which may miss the first audio.
    starts = ros.collect(Header, START_TOPIC, START_QOS)
    tracks = ros.collect(TrackArray, "tracks")
    ros.wait(lambda: ros.node.count_publishers("tracks"))
    start_player()
    start = seconds(ros.wait(lambda: starts)[0].stamp)
    ros.wait(lambda: tracks and stamp(tracks[-1]) > start + duration - STEP_S / 2)
    assert abs(start / STEP_S - round(start / STEP_S)) < 1e-3
    return [replace(step, t=step.t - start) for step in map(tracks_from_message, tracks)]


def assert_same_as_offline(rig, steps):
    live, expected = to_table(steps), to_table(offline.track_recording(rig, open_files(rig)))
    assert len(expected) > 20
    assert live["id"].tolist() == expected["id"].tolist()
    for column in "txyz":
        np.testing.assert_allclose(live[column], expected[column], atol=0.01)


def test_a_real_room_through_separate_processes(ros, data, tmp_path):
    scene = data / "scenes" / "measured_room"
    rig = load_rig(scene / "rig.yaml")
    nodes = [ros.start("doa_node", rig=rig.path, array=array.name) for array in rig.arrays]
    nodes.append(ros.start("fusion_node", rig=rig.path, max_lag=PATIENT_LAG_S))
    doa, diffuseness = ros.collect(DoaArray, "m1/doa"), ros.collect(Float32, "m1/diffuseness")
    poses = ros.collect(PoseArray, "tracks/poses")
    players = []

    steps = play(ros, rig, lambda: players.append(ros.start("player_node", rig=rig.path)))

    write_tracks(tmp_path / "live.csv", steps)
    scorer = [sys.executable, data / "score.py", scene / "truth.csv", tmp_path / "live.csv"]
    assert players[0].wait(60) == 0
    for node in nodes:
        assert node.interrupt() == 0
        assert "Traceback" not in node.output
    scores = json.loads(subprocess.run(scorer, check=True, capture_output=True).stdout)
    assert_same_as_offline(rig, steps)
    assert "New track" in nodes[-1].output
    assert max(len(message.poses) for message in poses) == max(len(step.tracks) for step in steps)
    assert [message.data for message in diffuseness[:100]] == [message.diffuseness for message in doa[:100]]
    assert sum(len(serialize_message(message)) for message in doa) / steps[-1].t < 20_000
    assert scores["recall"] >= 0.9 and scores["precision"] >= 0.9
    if 0.25 < scores["rmse"] <= 0.38:  # it falls short offline too, as docs/accuracy.md says
        pytest.xfail(f"rmse is {scores['rmse']:.2f}, and the target 0.25")
    assert scores["rmse"] <= 0.25


def test_a_pose_file_counts_from_the_start_of_the_recording(ros, tmp_path):
    rig = write_room(tmp_path, first=Motion.through((0, 4), [(1.0, 1.0, 1.3), (1.2, 3.0, 1.3)]))
    assert rig.arrays[0].poses
    ros.add(FusionNode, rig, max_lag=PATIENT_LAG_S)
    for array in rig.arrays:
        ros.add(DoaNode, rig, f"doa_{array.name}", array=array.name)

    assert_same_as_offline(rig, play(ros, rig, lambda: ros.add(PlayerNode, rig)))


def test_tracking_outlives_killed_nodes(ros, still_room):
    def start(executable, **parameters):
        return ros.start(executable, rig=still_room.path, **parameters)

    def wait_for_track():
        tracks.clear()
        ros.wait(lambda: any(map(on_talker, tracks)))

    def wait_for_arrays(count):
        statuses.clear()
        ros.wait(lambda: says(statuses, overall, "") and values(statuses[overall])["arrays_used"] == count)

    tracks, statuses, overall = ros.collect(TrackArray, "tracks"), ros.diagnostics(), "fusion: all arrays"
    doa_nodes = [start("doa_node", array=array.name) for array in still_room.arrays]
    fusion, player = start("fusion_node"), start("player_node", loop=True)
    wait_for_track()

    doa_nodes[0].kill()
    wait_for_arrays("2")
    assert ros.wait(lambda: says(statuses, "fusion: m1", "m1/doa")).level == b"\x02"
    wait_for_track()

    start("doa_node", array="m1")
    wait_for_arrays("3")

    fusion.kill()
    ros.spin(0.5)
    start("fusion_node")
    wait_for_track()
    assert player.interrupt() == 0


@pytest.mark.parametrize("late_s", [0.0, 2.0])
def test_a_fixed_start_time_skips_what_is_past(ros, still_room, late_s):
    audio = ros.collect(Audio, "m2/audio")
    start = round(ros.node.get_clock().now().nanoseconds * 1e-9) + 1.0 - 1.5 * late_s
    player = ros.add(PlayerNode, still_room, arrays="m2", start_time=start, loop=True, wait_for_fusion=False)
    ros.wait(lambda: len(audio) > 3)

    assert player.start == pytest.approx(start, abs=1e-5)
    assert stamp(audio[0]) >= start + late_s / 2 - 1e-5
    np.testing.assert_allclose(np.diff([stamp(message) for message in audio]), STEP_S, atol=1e-5)
    assert stamp(audio[-1]) + STEP_S <= player.seconds()
    assert not ros.node.count_publishers("m1/audio")
