"""Audio blocks, what is known of sounds, and activity maps as messages. `io.drivers` reads audio back."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.io.messages.basics import Factory, header
from doa_tracking.types import AudioBlock, Sound

SOUNDS_TOPIC = "tracks/sounds"

_FLOAT32 = 7  # sensor_msgs/PointField
_CLOUD_FIELDS = ("x", "y", "z", "intensity")


def audio_message(make: Factory, block: AudioBlock, frame_id: str) -> Any:
    return make(
        "doa_tracking/Audio",
        header=header(make, block.t, frame_id),
        sample_rate=int(block.sample_rate),
        channel_count=block.samples.shape[1],
        samples=np.ascontiguousarray(block.samples, np.float32).ravel(),
    )


def sounds_message(
    make: Factory, t: float, sounds: Iterable[Sound], speaker: int | None, frame_id: str
) -> Any:
    entries = [
        make(
            "doa_tracking/Sound",
            id=sound.id,
            voice=math.nan if sound.voice is None else sound.voice,
            level_db=sound.level_db,
            speaking=sound.speaking,
        )
        for sound in sounds
    ]
    stamp = header(make, t, frame_id)
    return make(
        "doa_tracking/SoundArray", header=stamp, sounds=entries, speaker=-1 if speaker is None else speaker
    )


def activity_message(make: Factory, t: float, rows: NDArray, world_frame: str) -> Any:
    """Rows of x, y, z and activity as a cloud. Viewers colour by `intensity` unless told otherwise."""
    cloud = np.ascontiguousarray(rows, "<f4").reshape(-1, len(_CLOUD_FIELDS))
    return make(
        "sensor_msgs/PointCloud2",
        header=header(make, t, world_frame),
        height=1,
        width=len(cloud),
        fields=[
            make("sensor_msgs/PointField", name=name, offset=4 * index, datatype=_FLOAT32, count=1)
            for index, name in enumerate(_CLOUD_FIELDS)
        ],
        point_step=4 * len(_CLOUD_FIELDS),
        row_step=cloud.nbytes,
        data=cloud.ravel().view(np.uint8),
        is_dense=bool(np.isfinite(cloud).all()),
    )
