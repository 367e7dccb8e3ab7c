"""Scenes in memory, and what is heard of them."""

from contextlib import closing
from pathlib import Path

import numpy as np

from doa_tracking import offline_rendering
from doa_tracking.geometry import Pose
from doa_tracking.io.recording import Recording
from doa_tracking.rendering.methods import make_extractor
from doa_tracking.rendering.renderer import Renderer
from doa_tracking.rendering.tracked_sources import Cue, StoredSources
from doa_tracking.rig.load import parse_rig
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import AudioBlock

RATE, C = 16000, 343.0
TRIANGLE = [(0, 0, 1), (4, 0, 1), (1, 4, 1)]
KEMAR = Path("/usr/share/libmysofa/MIT_KEMAR_normal_pinna.sofa")


def rig_of(places=TRIANGLE, preset="ambix"):
    """Arrays that each face another way."""
    arrays = [
        {"name": f"m{k}", "preset": preset, "position": list(place), "rpy_deg": [20 * k, 0, 70 * k]}
        for k, place in enumerate(places)
    ]
    return parse_rig({"arrays": arrays}, Path("rig.yaml"))


def chord(t):
    return sum(np.sin(2 * np.pi * f * t + f) for f in (310, 470, 730, 1130)) / 4


def tone(t):
    return np.sin(2 * np.pi * 410 * t)


def free_field(rig, place, sound=chord, seconds=1.0, rates=None):
    """A block per array of a still source, whose pressure at one metre is `sound(t)`."""
    blocks = []
    for array, rate in zip(rig.arrays, rates or [RATE] * len(rig.arrays), strict=True):
        local = (np.array(place) - array.pose.position) @ array.pose.rotation
        distances = np.linalg.norm(local - array.microphones.positions, axis=1)
        gains = array.microphones.patterns @ np.append(1, local / np.linalg.norm(local)) / distances
        samples = np.zeros((round(seconds * rate), array.channel_count), np.float32)
        samples[:, array.channels] = gains * sound(np.arange(len(samples))[:, None] / rate - distances / C)
        blocks.append(AudioBlock(array.name, 0.0, rate, samples))
    return blocks


def cut(blocks, seconds):
    pieces = [
        AudioBlock(b.array, b.t + first / b.sample_rate, b.sample_rate, b.samples[first : first + size])
        for b in blocks
        for size in [round(seconds * b.sample_rate)]
        for first in range(0, len(b.samples), size)
    ]
    return sorted(pieces, key=lambda block: block.t)


def still(*places):
    return [Cue(0.0, k, *map(float, place)) for k, place in enumerate(places)]


def recording(rig, blocks):
    return Recording(lambda: iter(blocks), rig_poses(rig))


def extract(rig, blocks, cues, method="direct", identity=0):
    extractor = make_extractor(RATE, method)
    with closing(StoredSources(cues)) as sources:
        pieces = offline_rendering.extract(rig, recording(rig, blocks), sources, extractor)
        silence = np.zeros(extractor.framing.hop)
        return np.concatenate([signals.get(identity, silence) for t, signals in pieces if t >= 0])


def render(rig, blocks, cues, listener, order=1, method="tracked", head=None):
    """`listener` is a place, a pose, or a function from time to pose."""
    pose = listener if isinstance(listener, Pose) or callable(listener) else Pose(np.array(listener, float))
    with closing(StoredSources(cues)) as sources:
        renderer = Renderer(RATE, order, method, head)
        path = pose if callable(pose) else lambda _: pose
        pieces = offline_rendering.render(rig, recording(rig, blocks), sources, renderer, path)
        return np.vstack([samples for t, samples in pieces if t >= 0])


def middle(samples):
    """Past the fade-in, and before the end of a one-second scene."""
    return samples[4000:14000]


def times():
    return middle(np.arange(RATE) / RATE)


def intensity(ambix):
    return ambix[:, 0] @ ambix[:, [3, 1, 2]]
