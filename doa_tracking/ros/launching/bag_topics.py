"""Which topics go into a bag, and which come out of one again."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from doa_tracking.errors import UserError
from doa_tracking.io.drivers import audio_topics, info_topic
from doa_tracking.rig.model import Rig
from doa_tracking.ros.running.plan import NodePlan, plan_nodes

_RESULTS = ("tracks", "tracks/poses", "tracks/bearings", "tracks/markers", "tracks/sounds", "activity_map")
_TF = ("/tf", "/tf_static")
_OF_THE_PAST_RUN = ("/clock", "/diagnostics", "/rosout", "/parameter_events", "/events/write_split")


@dataclass(frozen=True)
class Replay:
    nodes: list[NodePlan]
    played: list[str]
    """As the bag names them."""
    renamed: dict[str, str]
    """From the bag's name to the one that our nodes listen to, where the two differ."""
    awaited: list[str]
    """The topics that our nodes must have found before the bag starts."""


def absolute(topic: str, namespace: str) -> str:
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"


def recording_pattern(rig: Rig, namespace: str = "/") -> str:
    """A regular expression for directions and results.

    Audio is left out: it is large and private, and a recorder would draw it across the network.
    """
    topics = [f"{array.name}/{leaf}" for array in rig.arrays for leaf in ("doa", "diffuseness")]
    topics += [*_RESULTS, *_TF, "/diagnostics"]
    return f"^({'|'.join(re.escape(absolute(topic, namespace)) for topic in topics)})$"


def plan_replay(rig: Rig, path: Path, namespace: str = "/", extraction: Sequence[NodePlan] = ()) -> Replay:
    """Feed each array from the topics that `track --bag` would read, and leave old results unplayed."""
    from doa_tracking.io.bags.array_topics import DoaStream, choose_sources
    from doa_tracking.io.bags.reader import Bag

    if path.suffix == ".bag":
        raise UserError(
            f"ros2 bag cannot play the ROS 1 bag {path}. Use: doa-tracking track RIG --bag {path}"
        )
    if path.is_dir() and not (path / "metadata.yaml").exists():
        raise UserError(
            f"ros2 bag cannot play {path}, which has no metadata.yaml. Run `ros2 bag reindex {path}`, or use:"
            f" doa-tracking track RIG --bag {path}"
        )
    bag = Bag(path)
    inputs: dict[str, str] = {}
    listening: list[str] = []
    for source in choose_sources(bag, rig):
        array = source.array
        if source.kind is DoaStream:
            inputs[source.topics[0]] = f"{array.name}/doa"
        else:
            listening.append(array.name)
            wanted = (array.odas_topic,) if array.odas_topic else audio_topics(array)
            wanted += (array.playback_topic,) if array.playback_topic else ()
            inputs.update(zip(source.topics, wanted, strict=False))  # the bag may lack the playback

    if extraction and not listening:
        raise UserError(f"listening needs audio, and {path} has only directions. Record the audio too.")
    names = {old: absolute(new, namespace) for old, new in inputs.items()}
    awaited = [*names.values(), *(absolute(f"{name}/doa", namespace) for name in listening)]
    names |= {info_topic(old): info_topic(new) for old, new in names.items() if info_topic(old) in bag.types}
    played = sorted(names.keys() | (bag.types.keys() - _stale(rig, list(bag.types))))
    if any(array.frame for array in rig.arrays) and "/tf" in played:
        awaited.append("/tf")
    plans = plan_nodes(rig, ",".join(listening) or "none")
    nodes = [plan for plan in plans if plan.executable in ("doa_node", "fusion_node")] + [*extraction]
    return Replay(nodes, played, {old: new for old, new in names.items() if old != new}, awaited)


def _stale(rig: Rig, topics: list[str]) -> set[str]:
    """The topics that would compete with those of the new run."""
    results = {topic for topic in topics if topic.endswith(tuple(f"/{name}" for name in _RESULTS))}
    directions = tuple(f"/{array.name}/{leaf}" for array in rig.arrays for leaf in ("doa", "diffuseness"))
    stale = results | {topic for topic in topics if topic.endswith(directions)} | set(_OF_THE_PAST_RUN)
    if results and not any(array.frame for array in rig.arrays):
        stale.update(_TF)  # they hold the old run's sources, and no array needs them
    return stale
