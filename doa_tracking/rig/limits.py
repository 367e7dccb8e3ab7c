"""The stated limits, each well above real use, and the check of an input against its array."""

from __future__ import annotations

from doa_tracking.errors import UserError
from doa_tracking.rig.parts import ArrayConfig

MAX_ARRAYS = 256
MAX_MICROPHONES = 64
MAX_CHANNELS = 256
MAX_MASKS = 64
MAX_DELAY_SAMPLES = 256
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 8_000, 192_000
MAX_YAML_BYTES = 1_000_000
MAX_TABLE_BYTES = 1_000_000_000

# Past these, the likely cause is a length in the wrong unit.
MIN_APERTURE_M, MAX_APERTURE_M = 0.002, 10.0
MAX_BALL_RADIUS_M = 0.25
MAX_SITE_M = 500.0
MAX_HEIGHT_M = 100.0


def check_input(array: ArrayConfig, sample_rate: int, channel_count: int, source: str = "its input") -> None:
    """Refuse audio that does not fit the array. `source` names the file or topic."""
    where = f"array '{array.name}'"
    if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE:
        raise UserError(
            f"{where}: {source} has a sample rate of {sample_rate} Hz. Record or resample at"
            f" {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE} Hz."
        )
    if channel_count > MAX_CHANNELS:
        raise UserError(
            f"{where}: {source} has {channel_count} channels, over the limit of {MAX_CHANNELS}."
            " Keep only the array's own."
        )
    if max(array.playback or (), default=-1) >= channel_count > max(array.channels, default=0):
        raise UserError(
            f"{where}: `playback` names channel {max(array.playback or ())}, and {source} has only"
            f" {channel_count}. Count from 0, and record that channel too."
        )
    needed = max(array.channels, default=0) + 1
    if channel_count < needed or array.channel_count not in (None, channel_count):
        expected = array.channel_count or f"at least {needed}"
        raise UserError(
            f"{where}: expected {expected} channels, found {channel_count} in {source}."
            f" {_channel_mend(array, channel_count)}"
        )


def _channel_mend(array: ArrayConfig, found: int) -> str:
    microphones = len(array.channels)
    if found >= microphones:
        return (
            f"Say which of them are the {microphones} microphones, counting from 0, as in"
            f" `channels: {list(range(microphones))}`."
        )
    if array.preset and array.preset.startswith("respeaker") and found <= 2:
        return "That is the processed output: use the firmware and the topics that give the raw channels."
    return f"Record all {microphones} microphones, or correct the array's `preset` or `microphones`."
