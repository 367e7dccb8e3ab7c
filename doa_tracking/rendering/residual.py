"""The room's sound, from virtual loudspeaker objects around each array (section 2.3 of the paper)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.tracked_sources import TrackedSource
from doa_tracking.rig.presets import PRESETS

# The paper names these and gives no values.
_RADIUS_M = 1.5  # R
_DIRECTIVITY_RADIUS_M = 1.1  # R_dir
_DE_EMPHASIS_RADIUS_M = 2.5  # R_de
_NOTCH_ORDER = 2.0  # β

_CAPSULES = PRESETS["ambeo"].microphones
_LOOKS = unit(_CAPSULES.positions)


def capsule_signals(first_order: NDArray) -> NDArray:
    """Four cardioids per array, (4 × stations, bins), from (stations, 4, bins). They sum to its pressure."""
    return ((_CAPSULES.patterns / 2).astype(np.float32) @ first_order).reshape(-1, first_order.shape[-1])


def loudspeakers(
    moment: Moment, listener: NDArray, loudness: Sequence[tuple[TrackedSource, float]]
) -> tuple[NDArray, NDArray]:
    """Each capsule's direction from the listener (eq. 13) and its gain (eq. 18).

    `loudness`, from 0 to 1 per source, sets how deeply its direct sound is taken out.
    """
    looks = np.array([_LOOKS @ station.pose.rotation.T for station in moment.stations])
    offsets = moment.positions[:, None] + _RADIUS_M * looks - listener
    distances, directions = np.linalg.norm(offsets, axis=-1), unit(offsets)
    alpha = distances / (distances + _DIRECTIVITY_RADIUS_M)
    gains = _near(distances, _RADIUS_M) * (1 - alpha / 2 + alpha / 2 * (looks * directions).sum(axis=-1))
    # Not in the paper: more arrays must not make the room louder than one array hears it.
    gains /= max(np.sqrt((gains**2).mean(axis=1).sum()), 1.0)
    for source, level in loudness:
        towards, ranges = source.seen_from(moment.positions)
        depth = level * moment.hears(source) * (1.0 if source.array else _near(ranges, _DE_EMPHASIS_RADIUS_M))
        notch = ((1 - (looks * towards[:, None]).sum(axis=-1)) / 2) ** _NOTCH_ORDER
        gains *= 1 - depth[:, None] * (1 - notch)  # eq. 19 to 21
    return directions.reshape(-1, 3), gains.ravel()


def _near(distances: NDArray, radius: float) -> NDArray:
    """Eq. 15."""
    return np.minimum(distances, radius) / np.maximum(distances, radius)
