"""A place or a direction that the user wants to hear, whether or not a track is there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.errors import UserError, suggest
from doa_tracking.geometry import from_angles
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.tracked_sources import TrackedSource
from doa_tracking.rig.limits import MAX_SITE_M
from doa_tracking.rig.model import Rig
from doa_tracking.text import to_number

BEAM_ID = -1
BEAM_HELP = (
    "AZIMUTH or AZIMUTH,ELEVATION in degrees, in the first array's frame, or X,Y,Z in metres, in the world."
    " With a name before it, as in m2:90, it is in that array's frame"
)


@dataclass(frozen=True, eq=False)
class BeamTarget:
    vector: NDArray
    is_place: bool
    array: str = ""
    """The array in whose frame it is, and with which it moves. If empty, it is in the world."""

    @classmethod
    def checked(cls, rig: Rig, vector: ArrayLike, is_place: bool, array: str, where: str) -> BeamTarget:
        names = [each.name for each in rig.arrays]
        if array and array not in names:
            raise UserError(f"{where}: the rig has no array '{array}'. {suggest(array, names)}")
        try:
            point = np.array(vector, float)
        except (TypeError, ValueError):
            point = np.zeros(0)
        if point.shape != (3,) or not np.isfinite(point).all():
            raise UserError(f"{where}: give three finite numbers, x, y and z.")
        if not is_place:
            if not point.any():
                raise UserError(f"{where}: a vector of length 0 has no direction. Give one such as 1,0,0.")
            return cls(point / np.abs(point).max(), is_place, array)
        origins = [np.zeros(3)] if array else [each.pose.position for each in rig.arrays if not each.moves]
        if any(np.abs(point - origin).max() > MAX_SITE_M for origin in origins):
            raise UserError(f"{where}: that is over {MAX_SITE_M:g} m from the arrays. Give metres.")
        return cls(point, is_place, array)

    def sources(self, moment: Moment) -> list[TrackedSource]:
        """As a source, unless its array is missing. A direction in the world is from the first array."""
        for station in (each for each in moment.stations if self.array in ("", each.name)):
            vector = station.pose.rotation @ self.vector if self.array else self.vector
            if self.is_place:
                return [TrackedSource(BEAM_ID, vector + station.pose.position * bool(self.array), True)]
            return [TrackedSource(BEAM_ID, vector, True, station.name)]
        return []


def parse_beam(text: str, rig: Rig, where: str) -> BeamTarget | None:
    """As `BEAM_HELP` says. An empty text, "none" and "off" mean no beam."""
    if text.strip().lower() in ("", "none", "off"):
        return None
    array, _, rest = (part.strip() for part in text.rpartition(":"))
    parsed = [to_number(part.removesuffix("°")) for part in rest.strip("[]() ").replace(",", " ").split()]
    numbers = [number for number in parsed if number is not None]
    if not 1 <= len(numbers) == len(parsed) <= 3:
        raise UserError(f"{where}: '{text}' is no direction or place. Write {BEAM_HELP}.")
    if len(numbers) == 3:
        return BeamTarget.checked(rig, numbers, True, array, where)
    azimuth, elevation = [*numbers, 0.0][:2]
    if not (abs(azimuth) <= 360 and abs(elevation) <= 90):
        raise UserError(f"{where}: give an azimuth within ±360 degrees, and an elevation within ±90.")
    direction = from_angles(np.radians(azimuth), np.radians(elevation))
    first = min(rig.arrays, key=lambda each: bool(each.odas_topic)).name
    return BeamTarget.checked(rig, direction, False, array or first, where)
