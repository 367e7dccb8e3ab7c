"""What the extract and render nodes share: every array's audio and the tracks in, moments out."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from doa_tracking.errors import UserError
from doa_tracking.io.messages import tracks_from_message
from doa_tracking.msg import TrackArray
from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.playhead import Moment, Playhead
from doa_tracking.rendering.tracked_sources import LiveSources
from doa_tracking.rig.limits import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from doa_tracking.ros.diagnostics.publisher import Diagnostics
from doa_tracking.ros.diagnostics.status import STOPPED_S, Drops, LastFault, Level, Status
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics.array_input import ArrayInput
from doa_tracking.ros.topics.file_poses import FilePoses
from doa_tracking.ros.topics.tf import TfPoses
from doa_tracking.types import AudioBlock, Track

_PATIENCE_S = 0.5
_QUEUE_STEPS = 100


def declare_sample_rate(node: RigNode, default: int) -> int:
    limits = {"minimum": MIN_SAMPLE_RATE, "maximum": MAX_SAMPLE_RATE}
    return node.declare("sample_rate", default, "Of the published audio, in Hz.", **limits)


class RenderInput:
    """Calls `on_moment` as audio arrives, and says on /diagnostics what it has to do without."""

    def __init__(
        self,
        node: RigNode,
        framing: Framing,
        on_moment: Callable[[Moment], None],
        *,
        default_lag: float,
        needs_tracks: bool = True,
        clean: bool = False,
    ) -> None:
        lag = node.declare(
            "lag", default_lag, "Seconds that audio waits for its tracks and poses.", minimum=0.0, maximum=5.0
        )
        arrays = tuple(array for array in node.rig.arrays if not array.odas_topic)
        if not arrays:
            raise UserError(
                f"{node.rig.label}: every array gives ODAS directions. Give one an audio `topic`."
            )
        self._node, self._on_moment, self.needs_tracks = node, on_moment, needs_tracks
        self._sources = LiveSources()
        self._file_poses = FilePoses(node, node.rig)
        self._poses = TfPoses(node, node.rig, self._file_poses)
        self._playhead = Playhead(
            replace(node.rig, arrays=arrays),
            framing,
            self._poses,
            self._sources,
            lookahead=lag,
            patience=_PATIENCE_S,
            clean=clean,
        )
        self._inputs = {
            array.name: ArrayInput(node, array, partial(self._on_audio, array.time_offset), lambda _: None)
            for array in arrays
        }
        self._latest: Moment | None = None
        self._latest_at = 0.0
        self._dropped: Counter[str] = Counter()
        self._drops, self._fault = Drops(), LastFault()
        node.create_subscription(TrackArray, "tracks", self._on_tracks, _QUEUE_STEPS)
        Diagnostics(node, self._statuses)

    def tracks(self, t: float) -> dict[int, Track]:
        return self._sources.tracks(t)

    def drop(self, reason: str, fault: str) -> None:
        self._dropped[reason] += 1
        self._fault.note(fault, time.monotonic())
        self._node.get_logger().warning(fault, throttle_duration_sec=10.0)

    def _on_tracks(self, message: TrackArray) -> None:
        if message.header.frame_id.lstrip("/") == self._node.rig.world_frame:
            self._sources.add(tracks_from_message(message))
        else:
            frames = f"'{message.header.frame_id}', not '{self._node.rig.world_frame}'"
            self.drop("tracks in another frame", f"the tracks are in {frames}. Give both nodes one rig.")

    def _on_audio(self, time_offset: float, block: AudioBlock) -> None:
        self._file_poses.note_sound(block.t + time_offset)
        try:
            for moment in self._playhead.push(block):
                self._latest, self._latest_at = moment, time.monotonic()
                self._on_moment(moment)
        except UserError as error:
            self.drop("wrong format", str(error))

    def _statuses(self) -> Iterator[Status]:
        now = time.monotonic()
        latest = self._latest if now - self._latest_at < STOPPED_S else None
        drops = sum((each.dropped for each in self._inputs.values()), self._dropped.copy())
        for stream in self._playhead.streams.values():
            drops.update(gaps=stream.stats.gaps, duplicates=stream.stats.duplicates, late=stream.stats.late)
        problems = [*self._problems(latest), *self._fault.problems(now), *self._drops.problems(drops, now)]
        values = {
            "arrays": len(latest.stations) if latest else 0,
            "sources": len(latest.sources) if latest else 0,
            **{f"dropped: {reason}": count for reason, count in drops.items() if count},
        }
        level = Level.ERROR if not values["arrays"] else Level.WARN if problems else Level.OK
        yield Status("listening", level, " ".join(problems) or "OK", values)

    def _problems(self, latest: Moment | None) -> Iterator[str]:
        heard = {station.name for station in latest.stations} if latest else set()
        for name, source in self._inputs.items():
            if source.problem or name not in heard:
                unknown = "its audio has stopped, is on another clock, or has no pose."
                yield f"array '{name}': {source.problem or self._poses.missing.get(name) or unknown}"
        if latest and self.needs_tracks and not self._sources.covers(latest.t):
            yield "no tracks come for the time of the audio. Start the fusion node."
