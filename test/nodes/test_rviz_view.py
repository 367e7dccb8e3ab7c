"""The camera that RViz starts with."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml

from doa_tracking.io.messages.markers.drawing import ARROW_LENGTH_M
from doa_tracking.rig.load import load_rig, parse_rig
from doa_tracking.ros.views.rviz_view import write_view

CONFIG = Path(__file__).parents[2] / "config"


def view_of(rig, folder, prefix=""):
    path = write_view(CONFIG / "tracking.rviz", rig, prefix, folder)
    return yaml.safe_load(path.read_text())["Visualization Manager"]


def degrees_off_centre(camera, points):
    """As RViz's orbit places its camera."""
    focus, yaw, pitch = np.array([camera["Focal Point"][k] for k in "XYZ"]), camera["Yaw"], camera["Pitch"]
    back = np.array([np.cos(yaw) * np.cos(pitch), np.sin(yaw) * np.cos(pitch), np.sin(pitch)])
    sight = np.array(points) - (focus + camera["Distance"] * back)
    return np.degrees(np.arccos(-sight @ back / np.linalg.norm(sight, axis=1)))


@pytest.mark.parametrize("places", [[[0, 0, 0]], [[40, -7, 1]], [[-12, 0, 1.5], [12, 0, 1.5], [0, -12, 1.5]]])
def test_every_arrow_of_every_array_is_on_screen_and_fills_it(tmp_path, places):
    arrays = [{"name": f"m{k}", "preset": "ambix", "position": place} for k, place in enumerate(places)]
    camera = view_of(parse_rig({"arrays": arrays}, tmp_path / "rig.yaml"), tmp_path)["Views"]["Current"]
    tips = [
        place + sign * ARROW_LENGTH_M * axis for place in places for sign in (-1, 1) for axis in np.eye(3)
    ]
    assert 10 < degrees_off_centre(camera, tips).max() < 22.5
    assert camera["Target Frame"] == "<Fixed Frame>"


def test_one_array_fills_the_view_even_in_a_large_room(tmp_path):
    rig = {"arrays": [{"name": "m", "preset": "ambix"}], "bounds": {"min": [-9, -9, -1], "max": [9, 9, 3]}}
    camera = view_of(parse_rig(rig, tmp_path / "rig.yaml"), tmp_path)["Views"]["Current"]
    assert 17 < degrees_off_centre(camera, ARROW_LENGTH_M * np.eye(3)).max() < 22.5


def test_a_room_is_on_screen_whole(tmp_path):
    rig = load_rig(CONFIG / "respeaker_room.yaml")
    corners = list(itertools.product(*zip(rig.bounds.min, rig.bounds.max, strict=True)))
    assert 18 < degrees_off_centre(view_of(rig, tmp_path)["Views"]["Current"], corners).max() < 22.6


def test_the_camera_follows_a_robot(tmp_path):
    view = view_of(load_rig(CONFIG / "robot.yaml"), tmp_path, "robot1/")
    camera = view["Views"]["Current"]
    assert (view["Global Options"]["Fixed Frame"], camera["Target Frame"]) == ("odom", "robot1/head")
    assert degrees_off_centre(camera, ARROW_LENGTH_M * np.eye(3)).max() < 22.5
