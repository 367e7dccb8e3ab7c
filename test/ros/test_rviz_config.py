from pathlib import Path

import yaml
from ament_index_python import get_package_share_directory

from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.ros.nodes.fusion_node import FusionNode


def test_each_display_names_a_topic_of_the_fusion_node_with_its_type_and_qos(ros):
    path = Path(get_package_share_directory("doa_tracking"), "config", "tracking.rviz")
    displays = yaml.safe_load(path.read_text())["Visualization Manager"]["Displays"]
    shown = {display["Topic"]["Value"]: display for display in displays if "Topic" in display}
    assert "tracks/markers" in shown

    fusion = ros.add(FusionNode, Rig((ArrayConfig("m1", None),)))
    offered = {publisher.topic_name: publisher for publisher in fusion.publishers}
    for topic, display in shown.items():
        publisher = offered[f"/{topic}"]
        assert display["Class"] == f"rviz_default_plugins/{publisher.msg_type.__name__}"
        assert display["Topic"]["Reliability Policy"].upper() == publisher.qos_profile.reliability.name
