"""Who said what, from where: each turn's time, track, place and words, by Whisper. It needs no ROS.

    pip install '.[voice]' torch transformers
    python who_said_what.py rig.yaml [MODEL]

It streams the rig's audio files through a `Listener`, as a robot would stream its microphones.
"""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

import numpy as np
import soundfile

import doa_tracking as dt

RATE = 16000
BLOCK_S, LEAD_S, PAUSE_S, LONGEST_S = 0.1, 0.3, 0.5, 28.0  # Whisper takes up to 30 s
MIN_SPEECH_BLOCKS = 4


def listen(rig: dt.Rig) -> Iterator[dt.Sound]:
    listener = dt.Listener(rig, RATE)
    with ExitStack() as stack:
        files = {array.name: stack.enter_context(soundfile.SoundFile(array.audio[0])) for array in rig.arrays}
        while any(file.tell() < file.frames for file in files.values()):
            for name, file in files.items():
                t, size = file.tell() / file.samplerate, round(BLOCK_S * file.samplerate)
                yield from listener.push(name, t, file.read(size, "float32"), file.samplerate)
    yield from listener.close()


def turns(sounds: Iterable[dt.Sound]) -> Iterator[list[dt.Sound]]:
    """A voice's sounds from just before it speaks until it pauses."""
    heard: dict[int, list[dt.Sound]] = {}
    spoke_at: dict[int, float] = {}
    for sound in sounds:
        if sound.id not in spoke_at:
            heard[sound.id] = [each for each in heard.get(sound.id, []) if sound.t - each.t < LEAD_S]
        heard[sound.id].append(sound)
        if sound.speaking:
            spoke_at[sound.id] = sound.t
        for key, t in list(spoke_at.items()):
            if sound.t - t > PAUSE_S or sound.t - heard[key][0].t > LONGEST_S:
                del spoke_at[key]
                yield heard.pop(key)
    yield from (heard[key] for key in spoke_at)


def is_speech(turn: list[dt.Sound]) -> bool:
    voice = turn[-1].voice  # None without the extra `voice`
    return (voice is None or voice >= 0.5) and sum(sound.speaking for sound in turn) >= MIN_SPEECH_BLOCKS


def place(turn: list[dt.Sound]) -> str:
    tracks = [sound.track for sound in turn if sound.track]
    if positions := [track.position for track in tracks if track.position is not None]:
        return "at {:.1f}, {:.1f}, {:.1f} m".format(*np.median(positions, axis=0))
    x, y, _ = np.mean([track.direction for track in tracks], axis=0)
    return f"towards {np.degrees(np.arctan2(y, x)):.0f}°"


def main(rig_path: str, model: str = "openai/whisper-base") -> None:
    import transformers

    transformers.logging.set_verbosity_error()
    recognise = transformers.pipeline("automatic-speech-recognition", model)
    for turn in filter(is_speech, turns(listen(dt.load_rig(rig_path)))):
        samples = np.concatenate([sound.samples for sound in turn])
        words = recognise(samples / np.abs(samples).max())["text"].strip()
        start = max(turn[0].t, 0.0)
        print(
            f"{start:4.1f} to {start + len(samples) / RATE:4.1f} s, track {turn[0].id} {place(turn)}: {words}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (2, 3) else sys.exit(__doc__)
