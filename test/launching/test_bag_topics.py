"""What `record:=` records and what `replay.launch.py` plays. No ROS is needed to decide either."""

import re
from dataclasses import replace

import pytest
from rosbags.rosbag2 import Writer

from doa_tracking.errors import UserError
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.ros.launching.bag_topics import plan_replay, recording_pattern
from doa_tracking.ros.running.plan import plan_listening

M1, M2 = ArrayConfig("m1", None), ArrayConfig("m2", None)
RIG = Rig((M1, M2))
RESULTS = ("/tracks", "/tracks/markers", "/tf", "/tf_static", "/diagnostics")


@pytest.fixture
def bag_of(tmp_path):
    """Only names and types matter, so each topic has one empty message."""

    def write(*topics):
        with Writer(tmp_path / "bag", version=8) as writer:
            for topic in topics:
                kind = "doa_tracking/msg/DoaArray" if topic.endswith("/doa") else "any/msg/Other"
                connection = writer.add_connection(topic, kind, msgdef=" ", rihs01="RIHS01_" + "0" * 64)
                writer.write(connection, 1, b"\0\1\0\0")
        return tmp_path / "bag"

    return write


def test_directions_and_results_are_recorded_and_audio_is_not():
    pattern = recording_pattern(RIG, "/robot")
    for topic in ("/robot/m1/doa", "/robot/m2/doa", "/robot/tracks", "/robot/tracks/markers", "/tf"):
        assert re.search(pattern, topic), topic
    for topic in ("/robot/m1/audio", "/robot/m3/doa", "/m1/doa", "/other/robot/m1/doa", "/tf_other"):
        assert not re.search(pattern, topic), topic


def test_recorded_directions_need_only_the_fusion_node_and_old_results_stay_in_the_bag(bag_of):
    replay = plan_replay(RIG, bag_of("/m1/doa", "/m2/doa", "/scan", "/clock", *RESULTS))
    assert [node.name for node in replay.nodes] == ["fusion"]
    assert replay.played == ["/m1/doa", "/m2/doa", "/scan"]
    assert not replay.renamed


def test_audio_is_preferred_to_directions_and_opens_no_sound_card(bag_of):
    rig = Rig((replace(M1, device="ReSpeaker"), M2))
    replay = plan_replay(rig, bag_of("/m1/audio", "/m1/doa", "/m1/diffuseness", "/m2/doa"))
    assert [node.name for node in replay.nodes] == ["fusion", "doa_m1"]
    assert replay.played == ["/m1/audio", "/m2/doa"]
    assert set(replay.awaited) == {"/m1/audio", "/m1/doa", "/m2/doa"}


def test_tf_is_played_for_an_array_on_a_frame(bag_of):
    replay = plan_replay(Rig((replace(M1, frame="head"),)), bag_of("/m1/doa", *RESULTS))
    assert replay.played == ["/m1/doa", "/tf", "/tf_static"]
    assert "/tf" in replay.awaited


def test_topics_of_another_namespace_are_renamed_with_their_format(bag_of):
    replay = plan_replay(RIG, bag_of("/robot/m1/audio", "/robot/m1/audio_info", "/robot/m2/doa"), "/again")
    assert replay.renamed == {
        "/robot/m1/audio": "/again/m1/audio",
        "/robot/m1/audio_info": "/again/m1/audio_info",
        "/robot/m2/doa": "/again/m2/doa",
    }


def test_a_bag_that_cannot_be_played_is_refused_with_the_reason(bag_of, tmp_path):
    with pytest.raises(UserError, match="no topic for the array 'm1'"):
        plan_replay(RIG, bag_of("/scan"))
    with pytest.raises(UserError, match=r"ROS 1 bag.*track RIG --bag"):
        plan_replay(RIG, tmp_path / "old.bag")


def test_listening_to_a_bag_needs_its_audio(bag_of):
    bag, listening = bag_of("/m1/audio", "/m2/doa"), plan_listening(RIG, True, "", "beam:=")
    assert plan_replay(RIG, bag, "/", listening).nodes[-1].executable == "extract_node"
    with pytest.raises(UserError, match="listening needs audio"):
        plan_replay(Rig((M2,)), bag, "/", listening)
