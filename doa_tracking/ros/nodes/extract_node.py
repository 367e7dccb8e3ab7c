"""Every array's audio and `tracks` in. Out: each track's sound, whoever speaks now, and a commanded beam."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from doa_tracking.io.messages.sound import SOUNDS_TOPIC, sounds_message
from doa_tracking.msg import SoundArray
from doa_tracking.rendering.methods import METHODS, make_extractor
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.sounds import Describer
from doa_tracking.rendering.speaker import Floor
from doa_tracking.rendering.voice_detector import INSTALL_HINT
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.main import run_node
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics.beam_commands import BeamCommands
from doa_tracking.ros.topics.mono_output import MonoOutput
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.ros.topics.render_input import RenderInput, declare_sample_rate
from doa_tracking.ros.topics.source_outputs import SourceOutputs

_GUIDED_LAG_S, _LAG_S = 0.05, 0.2  # the guided method's longer blocks give the tracks time too
_QUEUE_BLOCKS = 100


class ExtractNode(RigNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("extract", rig, **options)
        method = self.declare("method", METHODS[0], "As in `doa-tracking extract`.", choices=METHODS)
        self._extractor = make_extractor(declare_sample_rate(self, 16000), method)
        framing = self._extractor.framing
        self._describe, self._floor = Describer(framing), Floor(framing)
        if not self._describe.detects:
            self.get_logger().info(f"With no detector, every track counts as a voice. {INSTALL_HINT}")
        self._sources = SourceOutputs(self, framing.hop_s)
        self._talker, self._beam = (
            MonoOutput(self, name, framing.sample_rate) for name in ("talker", "beam")
        )
        self._sounds = self.create_publisher(SoundArray, SOUNDS_TOPIC, _QUEUE_BLOCKS)
        self._input = RenderInput(
            self,
            framing,
            self._on_moment,
            default_lag=_GUIDED_LAG_S if method == METHODS[0] else _LAG_S,
            clean=self._extractor.needs_cleaning,
        )
        self._commands = BeamCommands(self, self._input.drop)

    def close(self) -> None:
        self._sources.announce(self.seconds())

    def _on_moment(self, moment: Moment) -> None:
        framing, world = self._extractor.framing, self.rig.world_frame
        self._extractor.target = self._commands.target
        self._input.needs_tracks = self._commands.target is None
        heard = self._describe(moment, self._extractor(moment))
        tracks = self._input.tracks(moment.t - framing.middle_s)
        sounds = [replace(sound, track=tracks.get(sound.id)) for sound in heard if sound.id is not None]
        t, speech = max(moment.t - framing.hop_s, 0.0), self._floor(sounds)
        speaker = self._floor.speaker
        self._talker.publish(t, speech, world if speaker is None else f"{self.frame_prefix}source_{speaker}")
        for beam in (sound for sound in heard if sound.id is None):
            self._beam.publish(t, beam.samples, world)
        self._sounds.publish(sounds_message(make, t, sounds, speaker, world))
        self._sources.publish(t, sounds, self._floor.voices)


def main() -> int:
    return run_node(ExtractNode)
