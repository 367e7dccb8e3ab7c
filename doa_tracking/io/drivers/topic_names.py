"""The topics and channels that an array's rig entry stands for."""

from __future__ import annotations

from doa_tracking.rig.model import ArrayConfig


def audio_topics(array: ArrayConfig) -> tuple[str, ...]:
    """Those that the rig names, or else the one that our own player and capture node publish."""
    return array.topics or (f"{array.name}/audio",)


def info_topic(audio_topic: str) -> str:
    """Where audio_common describes a topic's format: beside it."""
    namespace, slash, _ = audio_topic.rpartition("/")
    return f"{namespace}{slash}audio_info"


def input_channels(array: ArrayConfig) -> int:
    """How many channels to expect of an input that does not say."""
    return array.format.channel_count or array.channel_count or max(array.channels, default=0) + 1
