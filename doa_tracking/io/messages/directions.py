"""`DoaFrame` as `doa_tracking/DoaArray`, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.geometry import from_angles, to_angles, unit
from doa_tracking.io.messages.basics import Factory, MalformedMessage, header, seconds
from doa_tracking.types import Ambiguity, ChannelState, DoaFrame

_REQUIRED = ("azimuth", "elevation", "strength", "sigma_around", "sigma_towards")
_OPTIONAL = ("frequency", "range")
_SCALARS = ("duration", "diffuseness", "activity", "level_db", "noise_db")


def doa_message(make: Factory, frame: DoaFrame, frame_id: str) -> Any:
    azimuth, elevation = to_angles(np.asarray(frame.directions, float))
    return make(
        "doa_tracking/DoaArray",
        header=header(make, frame.t, frame_id),
        ambiguity=int(frame.ambiguity),
        axis=_floats(frame.axis),
        azimuth=_floats(azimuth),
        elevation=_floats(elevation),
        strength=_floats(frame.strengths),
        sigma_around=_floats(frame.sigmas[:, 0]),
        sigma_towards=_floats(frame.sigmas[:, 1]),
        frequency=_floats(frame.frequencies),
        range=_floats(frame.ranges),
        harmonics=_floats(frame.harmonics),
        channel_state=np.array(frame.channels, np.uint8),
        **{name: float(getattr(frame, name)) for name in _SCALARS},
    )


def frame_from_message(message: Any, array: str) -> DoaFrame:
    """Raises `MalformedMessage` if the fields make no frame. Their values are for the fusion to judge."""
    fields = {name: _floats(getattr(message, name)) for name in (*_REQUIRED, *_OPTIONAL, "harmonics", "axis")}
    scalars: dict[str, Any] = {name: float(getattr(message, name)) for name in _SCALARS}
    if fault := _shape_fault(fields):
        raise MalformedMessage(f"malformed DoaArray: {fault}")
    try:
        ambiguity = Ambiguity(message.ambiguity)
        channels = tuple(ChannelState(state) for state in message.channel_state)
    except ValueError as error:
        raise MalformedMessage(f"malformed DoaArray: {error}") from error
    scalars["duration"] = exact_duration(scalars["duration"])
    with np.errstate(invalid="ignore"):
        directions = from_angles(fields["azimuth"], fields["elevation"])
    return DoaFrame(
        t=seconds(message.header.stamp),
        directions=directions,
        strengths=fields["strength"],
        sigmas=np.column_stack([fields["sigma_around"], fields["sigma_towards"]]),
        ambiguity=ambiguity,
        axis=unit_axis(fields["axis"], ambiguity),
        frequencies=fields["frequency"],
        ranges=fields["range"],
        harmonics=fields["harmonics"],
        array=array,
        channels=channels,
        **scalars,
    )


def exact_duration(single: float) -> float:
    """The sender's 0.05 s comes back from float32 a nanosecond too long."""
    return round(single, 7)


def unit_axis(values: ArrayLike, ambiguity: Ambiguity) -> NDArray:
    axis = np.array(values, float)
    with np.errstate(invalid="ignore"):
        return unit(axis) if axis.any() or ambiguity else np.array([0.0, 0.0, 1.0])


def _floats(values: ArrayLike) -> NDArray:
    return np.array(values, np.float32)


def _shape_fault(fields: dict[str, NDArray]) -> str:
    count = len(fields["azimuth"])
    for name in (*_REQUIRED, *_OPTIONAL):
        size = len(fields[name])
        if size != count and (size or name in _REQUIRED):
            return f"`{name}` has {size} entries, but `azimuth` has {count}"
    return ""
