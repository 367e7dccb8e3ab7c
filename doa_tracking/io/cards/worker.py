"""The process that holds one sound card. It is run as a script, and imports nothing of the package.

PortAudio lists the devices once per process, and can hang or abort when one is unplugged. So each
attempt to open a card gets a fresh process, and no card's trouble reaches another's.

With no arguments it prints the inputs as JSON. With NAME CHANNELS RATE it prints one line of JSON,
and then a `HEAD` and float32 samples for each block.
"""

from __future__ import annotations

import ctypes.util
import json
import signal
import struct
import sys
import time
from typing import Any

HEAD = struct.Struct("<d?")
"""The monotonic time of the block's last sample, and whether samples were lost before the block."""

BLOCK_S = 0.02
BUFFER_BLOCKS = 16
"""What the card can hold while this process waits for the CPU."""
OPEN_TIMEOUT_S = 30
READ_TIMEOUT_S = 3


def inputs() -> list[dict[str, Any]]:
    import sounddevice

    return [
        {
            "index": index,
            "name": device["name"],
            "channels": device["max_input_channels"],
            "rate": round(device["default_samplerate"]),
        }
        for index, device in enumerate(sounddevice.query_devices())
        if device["max_input_channels"] > 0
    ]


def choose(devices: list[dict[str, Any]], name: str, channel_count: int) -> dict[str, Any]:
    """The device of that name, or else the only one whose name contains it."""
    wanted = name.lower()
    found = [device for device in devices if device["name"].lower() == wanted]
    found = found or [device for device in devices if wanted in device["name"].lower()]
    if not found:
        raise LookupError(
            "no such input: it is unplugged, or another program holds it. `doa-tracking devices` lists those"
            " that are free."
        )
    if len(found) > 1:
        names = " and ".join(f"'{device['name']}'" for device in found)
        raise LookupError(f"that fits {names}. Give more of the name in the rig.")
    if found[0]["channels"] < channel_count:
        raise LookupError(
            f"expected {channel_count} channels, found {found[0]['channels']} on '{found[0]['name']}'. Load"
            " the firmware that gives the raw channels, or correct the array's `preset` or `channels`."
        )
    return found[0]


def set_periods(count: int) -> int:
    """Ask for an ALSA buffer of so many periods, and return how many it will have.

    A card delivers once per period. sounddevice does not offer this setting of the library that it loads.
    """
    try:
        ctypes.CDLL(ctypes.util.find_library("portaudio")).PaAlsa_SetNumPeriods(count)
    except (OSError, AttributeError, TypeError):
        return 4  # PortAudio's own
    return count


def open_stream(name: str, channel_count: int, rate: int) -> Any:
    import sounddevice

    device = choose(inputs(), name, channel_count)
    rate = rate or device["rate"]
    block = round(BLOCK_S * rate)
    # PortAudio adds a block to this, cuts the sum into periods, and rounds those up to whole blocks.
    latency = (set_periods(BUFFER_BLOCKS) - 1) * block / rate
    try:
        stream = sounddevice.RawInputStream(rate, block, device["index"], channel_count, "float32", latency)
        stream.start()
    except sounddevice.PortAudioError as error:
        raise LookupError(
            f"cannot record {channel_count} channels at {rate} Hz ({error}). State what the card can do as"
            " `format: {sample_rate: ..., channel_count: ...}` in the rig."
        ) from error
    return stream


def capture(stream: Any) -> None:
    say({"rate": round(stream.samplerate), "block": stream.blocksize})
    while True:
        signal.alarm(READ_TIMEOUT_S)
        data, overflowed = stream.read(stream.blocksize)
        finished = time.monotonic() - stream.read_available / stream.samplerate
        sys.stdout.buffer.write(HEAD.pack(finished, overflowed) + bytes(data))
        sys.stdout.buffer.flush()


def say(answer: dict[str, Any]) -> None:
    print(json.dumps(answer), flush=True)


def main(arguments: list[str]) -> None:
    signal.alarm(OPEN_TIMEOUT_S)  # Its default action ends the process, even within a call that hangs.
    try:
        if not arguments:
            say({"inputs": inputs()})
            return
        stream = open_stream(arguments[0], int(arguments[1]), int(arguments[2]))
    except LookupError as error:
        say({"error": str(error)})
    except OSError as error:
        say({"error": f"{error}. On Debian or Ubuntu: apt install libportaudio2"})
    except Exception as error:
        say({"error": f"PortAudio failed: {error}"})
    else:
        capture(stream)


if __name__ == "__main__":
    main(sys.argv[1:])
