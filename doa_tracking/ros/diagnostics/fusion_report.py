"""The fusion node's diagnostics: a status per array, and one for the tracking as a whole."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from rclpy.qos import ReliabilityPolicy

from doa_tracking.calibration.watch.array_watch import is_empty_height
from doa_tracking.calibration.watch.start_times import StartWatch
from doa_tracking.frontend.stats import describe_channel
from doa_tracking.fusion import Fusion
from doa_tracking.fusion.frame_counts import describe_leaps
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.ros.diagnostics.status import (
    STOPPED_S,
    Drops,
    LastFault,
    Level,
    RecentFrames,
    Status,
    array_status,
    why_no_tracks,
)
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics.tf import TfPoses
from doa_tracking.types import JUMP_S, STEP_S, ChannelState, DoaFrame, TrackSet


class FusionReport:
    def __init__(self, node: RigNode, fusion: Fusion, poses: TfPoses) -> None:
        self._node, self._fusion, self._poses = node, fusion, poses
        self._recent: dict[str, RecentFrames] = defaultdict(RecentFrames)
        self._drops: dict[str, Drops] = defaultdict(Drops)
        self._faults: dict[str, LastFault] = defaultdict(LastFault)
        self._losses: dict[str, Counter[str]] = defaultdict(Counter)
        self._last_stamps: dict[str, float] = {}
        self._used_at: dict[str, float] = {}
        self._tracker_fault = LastFault()
        self._starts = StartWatch(node.rig)
        self._leaps: Counter[str] = Counter()
        self._tracker: object = None
        self._searching_since = 0.0

    def note_frame(self, frame: DoaFrame, received: float) -> None:
        self._recent[frame.array].add(frame, received - frame.t, time.monotonic())
        # Only the stamps show what the network lost, or what a full queue pushed out.
        spacing = frame.t - self._last_stamps.get(frame.array, frame.t)
        self._losses[frame.array]["gaps"] += spacing > 1.75 * max(frame.duration, STEP_S)
        self._last_stamps[frame.array] = frame.t

    def note_malformed(self, array: str, fault: str, counted: bool = False) -> None:
        """`counted` is for a frame that the fusion has dropped itself."""
        self._losses[array]["malformed"] += not counted
        self._faults[array].note(f"{fault}.", time.monotonic())

    def note_step(self, step: TrackSet) -> None:
        self._starts.add(step)
        now = time.monotonic()
        self._used_at.update((seen.frame.array, now) for seen in step.observations)
        if step.tracks:
            self._searching_since = now

    def note_tracker_fault(self, fault: str) -> None:
        self._tracker_fault.note(fault, time.monotonic())

    def statuses(self, latest: TrackSet | None) -> Iterator[Status]:
        now = time.monotonic()
        if self._fusion.tracker is not self._tracker:  # what it has not heard says nothing against the rig
            self._tracker, self._searching_since = self._fusion.tracker, now
        problems = self._fusion.problems()
        for array in self._node.rig.arrays:
            yield self._array_status(array, problems[array.name], now)
        yield self._tracking_status(len(latest.tracks) if latest else 0, now)

    def _array_status(self, array: ArrayConfig, known: list[str], now: float) -> Status:
        name, recent = array.name, self._recent[array.name]
        counts = self._fusion.stats.arrays[name]
        drops = Counter(counts.drops) + self._losses[name]
        if counts.leaps > self._leaps[name]:
            self._leaps[name] = counts.leaps
            self._faults[name].note(describe_leaps(counts), now)
        problems = self._faults[name].problems(now)
        if frames := recent.frames(now):
            problems += [self._poses.missing[name]] if name in self._poses.missing else known
            states = zip(array.channels, frames[-1].channels, strict=False)
            problems += filter(None, [_describe_channel(array, *each) for each in states])
            problems += filter(None, [self._starts.problems.get(name), self._poses.lagging.get(name)])
            if not problems and abs(recent.latency) > JUMP_S:
                problems.append(_describe_latency(recent.latency))
        else:
            problems.append(self._why_silent(f"{name}/doa"))
        problems += self._drops[name].problems(drops, now)
        status = array_status(name, recent, problems, drops, now)
        return (
            replace(status, values={**status.values, "pose_leaps": counts.leaps}) if array.moves else status
        )

    def _why_silent(self, topic: str) -> str:
        topic = self._node.resolve_topic_name(topic)
        offers = self._node.get_publishers_info_by_topic(topic)
        if not offers:
            return f"nothing publishes {topic}. Start its DoA node; check the network and ROS_DOMAIN_ID."
        if all(offer.topic_type != "doa_tracking/msg/DoaArray" for offer in offers):
            return f"{topic} carries {offers[0].topic_type}. Publish doa_tracking/msg/DoaArray there."
        if all(offer.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers):
            return f"{topic} is published best effort, which this node cannot hear. Make it reliable."
        return f"no frames come on {topic}. See its DoA node's status, and check the network."

    def _tracking_status(self, tracks: int, now: float) -> Status:
        stats = self._fusion.stats
        frames = {array.name: self._recent[array.name].frames(now) for array in self._node.rig.arrays}
        since = now - STOPPED_S - self._fusion.max_lag
        usable = [name for name, at in self._used_at.items() if at > since and frames[name]]
        if faults := self._tracker_fault.problems(now):
            level, message = Level.ERROR, faults[0]
        elif tracks and usable:
            level, message = Level.OK, f"{tracks} source{'s' * (tracks > 1)}."
        else:
            level, reason = why_no_tracks(frames, usable, now - self._searching_since)
            message = f"nothing is tracked: {reason}"
        values: dict[str, object] = {
            "tracks": tracks,
            "arrays_used": len(usable),
            "steps": stats.steps,
            "resets": stats.resets,
            "time_jumps": stats.jumps,
            "tracker_errors": stats.errors,
        }
        if notes := self._fusion.notes():
            values["assumed"] = " ".join(notes)
        return Status("all arrays", level, message, values)


def _describe_channel(array: ArrayConfig, channel: int, state: ChannelState) -> str:
    if is_empty_height(array, channel, state):
        return ""
    # Only its own node hears the unused channels, where the microphone may have gone.
    if state in (ChannelState.DEAD, ChannelState.NOISE) and array.channel_count != len(array.channels):
        return f"channel {channel} is left out. Its DoA node's status says why."
    return describe_channel(channel, state)


def _describe_latency(latency: float) -> str:
    return (
        f"its stamps are {abs(latency):.1f} s {'behind' if latency > 0 else 'ahead of'} this node's clock."
        " Synchronise the hosts, set use_sim_time for a bag, or check that the CPU keeps up."
    )
