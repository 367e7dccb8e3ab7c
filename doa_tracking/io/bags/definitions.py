"""Message layouts for bags that embed none, as on Humble, and for the bags that we write."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

_HEADER = "std_msgs/Header header"

OURS = {
    "doa_tracking/msg/Audio": f"{_HEADER}; uint32 sample_rate; uint16 channel_count; float32[] samples",
    "doa_tracking/msg/DoaArray": (
        f"{_HEADER}; float32 duration;"
        "uint8 AMBIGUITY_NONE=0; uint8 AMBIGUITY_MIRROR=1; uint8 AMBIGUITY_CONE=2;"
        "uint8 ambiguity; float32[3] axis; float32[] azimuth; float32[] elevation; float32[] strength;"
        "float32[] sigma_around; float32[] sigma_towards; float32[] frequency; float32[] range;"
        "float32[] harmonics; float32 diffuseness; float32 activity; float32 level_db; float32 noise_db;"
        "uint8 CHANNEL_OK=0; uint8 CHANNEL_DEAD=1; uint8 CHANNEL_NOISE=2; uint8 CHANNEL_CLIPPED=3;"
        "uint8 CHANNEL_NOT_FINITE=4; uint8[] channel_state"
    ),
    "doa_tracking/msg/Sound": "uint32 id; float32 voice; float32 level_db; bool speaking",
    "doa_tracking/msg/SoundArray": f"{_HEADER}; Sound[] sounds; int64 NOBODY=-1; int64 speaker",
    "doa_tracking/msg/Track": (
        "uint32 id; bool active; float32 existence; bool range_known; geometry_msgs/PoseWithCovariance pose;"
        "geometry_msgs/TwistWithCovariance twist; string array; geometry_msgs/Point origin;"
        "geometry_msgs/Vector3 direction; float32 direction_sigma"
    ),
    "doa_tracking/msg/TrackArray": f"{_HEADER}; Track[] tracks",
}
"""The files in msg/, which a pip install lacks. A test holds the two together."""

# A table for each driver, since two of them give different layouts the same names.
DRIVERS: dict[str, Mapping[str, str]] = {
    "ros-drivers/audio_common": {
        "audio_common_msgs/msg/AudioData": "uint8[] data",
        "audio_common_msgs/msg/AudioDataStamped": f"{_HEADER}; AudioData audio",
        "audio_common_msgs/msg/AudioInfo": (
            "uint8 channels; uint32 sample_rate; string sample_format; uint32 bitrate; string coding_format"
        ),
    },
    "mgonzs13/audio_common": {
        "audio_common_msgs/msg/AudioStamped": f"{_HEADER}; Audio audio",
        "audio_common_msgs/msg/Audio": "AudioData audio_data; AudioInfo info",
        "audio_common_msgs/msg/AudioData": (
            "float32[] float32_data; int32[] int32_data; int16[] int16_data; int8[] int8_data;"
            "uint8[] uint8_data"
        ),
        "audio_common_msgs/msg/AudioInfo": "int32 format; int32 channels; int32 rate; int32 chunk",
    },
    "introlab/audio_utils": {
        "audio_utils_msgs/msg/AudioFrame": (
            f"{_HEADER}; string format; uint32 channel_count; uint32 sampling_frequency;"
            "uint32 frame_sample_count; uint8[] data"
        ),
    },
    "introlab/odas_ros": {
        "odas_ros_msgs/msg/OdasSslArrayStamped": f"{_HEADER}; OdasSsl[] sources",
        "odas_ros_msgs/msg/OdasSsl": "float64 x; float64 y; float64 z; float64 e",
    },
}


@cache
def typestore(driver: str | None = None) -> Typestore:
    """The standard messages, with ours or with a driver's."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, fields in (DRIVERS[driver] if driver else OURS).items():
        store.register(get_types_from_msg("\n".join(field.strip() for field in fields.split(";")), name))
    return store


def typestore_for(type_name: str) -> Typestore | None:
    """None for a type that we do not know."""
    store = typestore(next((driver for driver, types in DRIVERS.items() if type_name in types), None))
    return store if type_name in store.types else None
