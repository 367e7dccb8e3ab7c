"""The busy messages straight to and from their bytes on the wire, which are little-endian CDR.

rclpy builds a Python object for every field, twice per message, and that costs as much as the estimator.
The readers give None for whatever is unusual, which is then left to rclpy and the general readers.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Container
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles
from doa_tracking.io.messages.basics import nanoseconds
from doa_tracking.io.messages.directions import exact_duration, unit_axis
from doa_tracking.types import Ambiguity, AudioBlock, ChannelState, DoaFrame, Track, TrackSet, changed

_LITTLE_ENDIAN = b"\0\1\0\0"  # all alignment counts from after these
_STAMP_AND_NAME = struct.Struct("<iII")
_LENGTH = struct.Struct("<I")
_TRANSFORM_BYTES = 7 * 8
_AUDIO = struct.Struct("<IH2xI")
_DOA_START = struct.Struct("<fB3x3fI")
_DOA_END = struct.Struct("<3I4fI")
_TRACK_START = struct.Struct("<I?3xf?")
_COVARIANCE = "3d24x" * 3 + "144x"  # the linear part of a 6 by 6 matrix
_TRACK_STATE = struct.Struct(f"<3d24xd{_COVARIANCE}3d24x{_COVARIANCE}")
_TRACK_END = struct.Struct("<6df")
_UNKNOWN = [math.nan] * 3
_BLANK = DoaFrame(0.0, 0.0)


def audio_bytes(block: AudioBlock, frame_id: str) -> bytes:
    samples = block.samples.astype("<f4", copy=False)
    sizes = _AUDIO.pack(block.sample_rate, samples.shape[1], samples.size)
    return b"".join([_header(block.t, frame_id), sizes, samples.tobytes()])


def read_audio(data: bytes) -> tuple[float, int, NDArray] | None:
    """The stamp, the sample rate, and the (samples, channels), which are read-only."""
    try:
        t, at = _read_header(data)
        rate, channels, count = _AUDIO.unpack_from(data, at)
        samples = np.frombuffer(data, "<f4", count, at + _AUDIO.size).reshape(-1, channels)
    except (struct.error, ValueError):
        return None
    return (t, rate, samples) if rate and count else None


def doa_bytes(frame: DoaFrame, frame_id: str) -> bytes:
    count = len(frame.strengths)
    rows = np.empty((5, 1 + count), "<f4")  # each with its length first
    rows.view("<u4")[:, 0] = count
    if count or len(frame.directions) or len(frame.sigmas):
        x, y, z = np.asarray(frame.directions, float).T
        if len(x) != count or frame.sigmas.shape != (count, 2):
            raise ValueError("its `directions`, `strengths` and `sigmas` differ in length")
        rows[0, 1:], rows[1, 1:] = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        rows[2, 1:], rows[3:, 1:] = frame.strengths, frame.sigmas.T
    parts = [
        _header(frame.t, frame_id),
        struct.pack("<fB3x3f", frame.duration, frame.ambiguity, *np.asarray(frame.axis).tolist()),
        rows.tobytes(),
        *map(_floats, (frame.frequencies, frame.ranges, frame.harmonics)),
        struct.pack(
            "<4fI", frame.diffuseness, frame.activity, frame.level_db, frame.noise_db, len(frame.channels)
        ),
        bytes(frame.channels),
    ]
    return b"".join(parts)


def read_doa(data: bytes, array: str) -> DoaFrame | None:
    """As `frame_from_message`, for a frame with none of the optional fields."""
    try:
        t, at = _read_header(data)
        duration, ambiguity, x, y, z, count = _DOA_START.unpack_from(data, at)
        at += _DOA_START.size - 4
        rows = np.frombuffer(data, "<f4", 5 * (1 + count), at).reshape(5, -1)
        *optional, diffuseness, activity, level, noise, channels = _DOA_END.unpack_from(
            data, at + rows.nbytes
        )
        states = struct.unpack_from(f"{channels}s", data, at + rows.nbytes + _DOA_END.size)[0]
        if any(optional) or rows.view("<u4")[:, 0].tolist() != [count] * 5:
            return None
        shape = _shape(ambiguity, x, y, z, states)
    except (struct.error, ValueError):
        return None
    frame = changed(
        _BLANK,
        t=t,
        duration=exact_duration(duration),
        diffuseness=diffuseness,
        activity=activity,
        level_db=level,
        noise_db=noise,
        array=array,
        **shape,
    )
    if not count:
        return frame
    if not math.isfinite(sum(rows[:2].ravel().tolist())):
        return None
    directions = from_angles(rows[0, 1:], rows[1, 1:])
    return changed(frame, directions=directions, strengths=rows[2, 1:].copy(), sigmas=rows[3:, 1:].T.copy())


def tracks_bytes(step: TrackSet, world_frame: str) -> bytes:
    data = bytearray(_header(step.t, world_frame) + struct.pack("<I", len(step.tracks)))
    for track in step.tracks:
        _add_track(data, track)
    return bytes(data)


def chosen_transforms(data: bytes, children: Container[bytes]) -> bytes | None:
    """A `tf2_msgs/TFMessage` cut down to the transforms of these child frames. None if it has none.

    Unusual bytes are returned whole.
    """
    if data[:2] != _LITTLE_ENDIAN[:2]:
        return data
    length_at, chosen, count = _LENGTH.unpack_from, bytearray(_LITTLE_ENDIAN + bytes(4)), 0
    try:
        start = 8
        for _ in range(length_at(data, 4)[0]):
            child = start + 12 + (length_at(data, start + 8)[0] + 3 & -4) + 4
            end = child + length_at(data, child - 4)[0]
            numbers = end + -(end - 4) % 8
            if data[child : end - 1] in children:
                chosen += data[start:end]
                chosen += bytes(-(len(chosen) - 4) % 8) + data[numbers : numbers + _TRANSFORM_BYTES]
                count += 1
            start = numbers + _TRANSFORM_BYTES
    except struct.error:
        return data
    _LENGTH.pack_into(chosen, 4, count)
    return bytes(chosen) if count else None


def _add_track(data: bytearray, track: Track) -> None:
    located = track.position is not None
    position = _UNKNOWN if track.position is None else track.position.tolist()
    velocity = track.velocity.tolist() if located else _UNKNOWN
    of_position, of_velocity = (
        track.covariance[:3, :3].ravel().tolist(),
        track.covariance[3:, 3:].ravel().tolist(),
    )
    data += _TRACK_START.pack(track.id, track.active, track.existence, located)
    data += bytes(-(len(data) - 4) % 8) + _TRACK_STATE.pack(
        *position, 1.0, *of_position, *velocity, *of_velocity
    )
    data += _string(track.array)
    data += bytes(-(len(data) - 4) % 8)
    data += _TRACK_END.pack(*track.origin.tolist(), *track.direction.tolist(), track.direction_sigma)


def _header(t: float, frame_id: str) -> bytes:
    return _LITTLE_ENDIAN + struct.pack("<iI", *divmod(nanoseconds(t), 10**9)) + _string(frame_id)


def _read_header(data: bytes) -> tuple[float, int]:
    """The stamp, and where the next field starts."""
    if data[:2] != _LITTLE_ENDIAN[:2]:
        raise ValueError("another encoding")
    sec, nanosec, length = _STAMP_AND_NAME.unpack_from(data, 4)
    return sec + nanosec * 1e-9, 4 + _STAMP_AND_NAME.size + length + -length % 4


@lru_cache(maxsize=512)
def _string(text: str) -> bytes:
    """Padded to a multiple of four bytes."""
    ended = text.encode() + b"\0"
    return struct.pack("<I", len(ended)) + ended + bytes(-len(ended) % 4)


def _floats(values: NDArray) -> bytes:
    if not len(values):
        return bytes(4)
    floats = np.asarray(values, "<f4")
    return struct.pack("<I", floats.size) + floats.tobytes()


@lru_cache(maxsize=512)
def _shape(ambiguity: int, x: float, y: float, z: float, states: bytes) -> dict[str, object]:
    """The fields that seldom change."""
    kind = Ambiguity(ambiguity)
    return {
        "ambiguity": kind,
        "axis": unit_axis([x, y, z], kind),
        "channels": tuple(map(ChannelState, states)),
    }
