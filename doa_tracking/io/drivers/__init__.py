"""Other people's audio drivers, and ODAS: their messages as audio blocks and frames, with no ROS imported."""

from doa_tracking.io.drivers.audio import AudioStream
from doa_tracking.io.drivers.odas import OdasStream
from doa_tracking.io.drivers.playback import audio_stream
from doa_tracking.io.drivers.topic_names import audio_topics, info_topic

__all__ = ["AudioStream", "OdasStream", "audio_stream", "audio_topics", "info_topic"]
