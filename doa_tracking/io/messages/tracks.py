"""Tracks as `doa_tracking/TrackArray` and back, and as `geometry_msgs/PoseArray`."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.io.messages.basics import Factory, facing, header, point, pose, seconds, vector, xyz
from doa_tracking.types import Track, TrackSet

_UNKNOWN = np.full(3, np.nan)


def tracks_message(make: Factory, step: TrackSet, world_frame: str) -> Any:
    tracks = [_track_message(make, track) for track in step.tracks]
    return make("doa_tracking/TrackArray", header=header(make, step.t, world_frame), tracks=tracks)


def tracks_from_message(message: Any) -> TrackSet:
    """The message has no room for the covariance between position and velocity: it comes back zero."""
    return TrackSet(seconds(message.header.stamp), tuple(_track(track) for track in message.tracks))


def poses_message(make: Factory, step: TrackSet, world_frame: str) -> Any:
    """Tracks that are directions only have no pose, and are left out."""
    poses = [pose(make, track.position) for track in step.tracks if track.position is not None]
    return make("geometry_msgs/PoseArray", header=header(make, step.t, world_frame), poses=poses)


def bearings_message(make: Factory, step: TrackSet, world_frame: str) -> Any:
    """Every track as a pose at its array, whose x axis points at the source."""
    places = (facing(track.origin, track.direction) for track in step.tracks)
    poses = [pose(make, place.position, place.quaternion) for place in places]
    return make("geometry_msgs/PoseArray", header=header(make, step.t, world_frame), poses=poses)


def _track_message(make: Factory, track: Track) -> Any:
    located = track.position is not None
    velocity = vector(make, track.velocity if located else _UNKNOWN)
    return make(
        "doa_tracking/Track",
        id=int(track.id),
        active=bool(track.active),
        existence=float(track.existence),
        range_known=located,
        pose=make(
            "geometry_msgs/PoseWithCovariance",
            pose=pose(make, _UNKNOWN if track.position is None else track.position),
            covariance=_six_by_six(track.covariance[:3, :3]),
        ),
        twist=make(
            "geometry_msgs/TwistWithCovariance",
            twist=make("geometry_msgs/Twist", linear=velocity),
            covariance=_six_by_six(track.covariance[3:, 3:]),
        ),
        array=track.array,
        origin=point(make, track.origin),
        direction=vector(make, track.direction),
        direction_sigma=float(track.direction_sigma),
    )


def _six_by_six(linear: NDArray) -> NDArray:
    """A point has no orientation, so the angular part stays zero."""
    full = np.zeros((6, 6))
    full[:3, :3] = linear
    return full.ravel()


def _track(message: Any) -> Track:
    covariance = np.zeros((6, 6))
    covariance[:3, :3] = np.reshape(message.pose.covariance, (6, 6))[:3, :3]
    covariance[3:, 3:] = np.reshape(message.twist.covariance, (6, 6))[:3, :3]
    return Track(
        id=int(message.id),
        position=xyz(message.pose.pose.position) if message.range_known else None,
        velocity=xyz(message.twist.twist.linear) if message.range_known else np.zeros(3),
        covariance=covariance,
        active=bool(message.active),
        existence=float(message.existence),
        array=message.array,
        origin=xyz(message.origin),
        direction=xyz(message.direction),
        direction_sigma=float(message.direction_sigma),
    )
