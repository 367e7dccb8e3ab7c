"""Writing directions, tracks, markers and TF as a standard ROS 2 bag."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any

from numpy.typing import NDArray
from rosbags.interfaces import (
    Connection,
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import StoragePlugin, Writer

from doa_tracking.errors import UserError
from doa_tracking.fusion.activity import ActivityMap
from doa_tracking.io import messages
from doa_tracking.io.bags.definitions import typestore
from doa_tracking.io.bags.rosbags_factory import make
from doa_tracking.io.messages.basics import nanoseconds
from doa_tracking.io.messages.transforms import carrier_transforms
from doa_tracking.io.output import replace_when_done
from doa_tracking.rig.model import Rig
from doa_tracking.types import STEP_S, Observation, TrackSet

VIEW_PERIOD_S = 0.1
"""Markers and activity maps are most of a bag's size, so they are written less often than tracks."""

_NO_LIMIT = QosTime(9223372036, 854775807)
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_NO_LIMIT,
    lifespan=_NO_LIMIT,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NO_LIMIT,
    avoid_ros_namespace_conventions=False,
)
_SINGLE_FILES = {".mcap": StoragePlugin.MCAP, ".db3": StoragePlugin.SQLITE3}


class Recorder:
    """A context manager. The bag appears when the block ends, unless by an exception.

    `path` names a folder, or a single .mcap or .db3 file. `start` is added to every time.
    """

    def __init__(
        self, path: str | Path, rig: Rig, start: float = 0.0, inputs: Iterable[str | Path] = ()
    ) -> None:
        self._path, self._rig, self._inputs = Path(path), rig, inputs
        self._start = start
        self._frame_ids = {array.name: messages.array_frame(array) for array in rig.arrays}
        self._markers = messages.Markers(make, rig)
        self._activity = ActivityMap(rig)
        self._connections: dict[str, Connection] = {}
        self._last_t = self._viewed_t = -float("inf")
        self._rewound = 0.0

    def __enter__(self) -> Recorder:
        self._stack = ExitStack()
        self._writer = self._stack.enter_context(_bag_writer(self._path, self._inputs))
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def write(self, step: TrackSet, activity_map: NDArray | None = None) -> None:
        """One step: the directions that went into it, and its tracks. `activity_map` is the tracker's own."""
        observations = self._stamped(step.observations)
        step = TrackSet(step.t + self._start, step.tracks, observations)
        if step.t < self._last_t:  # A player needs arrivals that rise, even where the stamps went back.
            self._rewound += self._last_t - step.t + STEP_S
            self._viewed_t = -float("inf")
        self._last_t = step.t
        self._write_directions(observations)
        world = self._rig.world_frame
        self._put("/tracks", step.t, messages.tracks_message(make, step, world))
        self._markers.update(step)
        self._activity.update(step)
        if step.t <= 0:  # RViz ends with an error at a negative stamp.
            return
        self._put("/tracks/poses", step.t, messages.poses_message(make, step, world))
        self._put("/tracks/bearings", step.t, messages.bearings_message(make, step, world))
        self._put_transforms("/tf", step.t, messages.source_transforms(make, step, world))
        if step.t - self._viewed_t >= VIEW_PERIOD_S - STEP_S / 2:
            self._viewed_t = step.t
            self._put("/tracks/markers", step.t, self._markers.message())
            rows = self._activity.rows() if activity_map is None else activity_map
            if activity_map is not None or observations:
                self._put("/activity_map", step.t, messages.activity_message(make, step.t, rows, world))

    def write_directions(self, observations: Sequence[Observation]) -> None:
        """For a caller whose tracks come later, and without their observations."""
        self._write_directions(self._stamped(observations))

    def _stamped(self, observations: Sequence[Observation]) -> tuple[Observation, ...]:
        return tuple(
            Observation(dataclasses.replace(seen.frame, t=seen.frame.t + self._start), seen.pose)
            for seen in observations
        )

    def _write_directions(self, observations: Sequence[Observation]) -> None:
        if not observations:
            return
        t = min(seen.frame.t for seen in observations)
        if "/tf_static" not in self._connections:
            self._put_transforms("/tf_static", t, messages.static_transforms(make, self._rig, max(t, 0.0)))
        moving = messages.moving_transforms(make, self._rig, observations)
        self._put_transforms("/tf", t, moving + carrier_transforms(make, self._rig, observations))
        for frame in (seen.frame for seen in observations):
            self._put(
                f"/{frame.array}/doa",
                frame.t,
                messages.doa_message(make, frame, self._frame_ids[frame.array]),
            )
            self._put(
                f"/{frame.array}/diffuseness", frame.t, make("std_msgs/Float32", data=frame.diffuseness)
            )

    def _put_transforms(self, topic: str, t: float, transforms: list[Any]) -> None:
        if transforms:
            self._put(topic, t, make("tf2_msgs/TFMessage", transforms=transforms))

    def _put(self, topic: str, t: float, message: Any) -> None:
        store, type_name = typestore(), message.__msgtype__
        if topic not in self._connections:
            qos = [_LATCHED] if topic == "/tf_static" else []
            self._connections[topic] = self._writer.add_connection(
                topic, type_name, typestore=store, offered_qos_profiles=qos
            )
        arrival = max(nanoseconds(t + self._rewound), 0)
        self._writer.write(self._connections[topic], arrival, store.serialize_cdr(message, type_name))


@contextmanager
def _bag_writer(path: Path, inputs: Iterable[str | Path]) -> Iterator[Writer]:
    if path.suffix == ".bag":
        raise UserError(f"{path}: ROS 1 bags are not written. Name a folder, or a .mcap or .db3 file.")
    single = _SINGLE_FILES.get(path.suffix)
    with replace_when_done(path, inputs, folder=single is None) as draft:
        # The storage file takes its folder's name, and records that name inside.
        folder = draft if single is None else draft.with_suffix("")
        # Version 8 is the newest whose QoS profiles Humble can parse.
        with Writer(folder, version=8, storage_plugin=single or StoragePlugin.MCAP) as writer:
            yield writer
        if single is not None:
            (folder / path.name).rename(draft)
