"""How software that takes an array for surround sound reorders its channels.

Each table gives, by the number of channels, the original channel that arrives on each one.
"""

from __future__ import annotations

from collections.abc import Sequence

GSTREAMER = {6: (0, 1, 4, 5, 2, 3), 8: (0, 1, 4, 5, 2, 3, 6, 7)}
"""`alsasrc`, and so ros-drivers' audio_capture, on a card that has no ALSA channel map."""
VORBIS = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 4, 5, 3),
    7: (0, 2, 1, 5, 6, 4, 3),
    8: (0, 2, 1, 6, 7, 4, 5, 3),
}
"""From a WAV file to Ogg Vorbis or Opus."""


def moved(channels: Sequence[int], order: Sequence[int]) -> tuple[int, ...]:
    """Where these original channels arrive."""
    return tuple(order.index(channel) if channel in order else channel for channel in channels)
