"""What the default estimator has learnt of an array's size and gains, as keys of the rig file."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from doa_tracking.calibration.survey import Heard
from doa_tracking.rig.arrays import SIZES
from doa_tracking.types import Ambiguity

_MIN_GAIN_DB = 0.2


def hardware_keys(heard: Heard) -> dict[str, Any]:
    """Only those that change."""
    array, learnt = heard.array, heard.learnt
    keys: dict[str, Any] = {}
    if learnt and learnt.size != 1:
        keys["size"] = float(np.clip(round(array.size * learnt.size, 3), *SIZES))
    if learnt and np.abs(20 * np.log10(learnt.gains)).max() >= _MIN_GAIN_DB:
        keys["gains"] = [float(f"{gain:.3g}") for gain in np.multiply(array.gains, learnt.gains)]
    return keys


def describe_hardware(heard: Heard) -> Iterator[str]:
    array, keys = heard.array, hardware_keys(heard)
    if heard.learnt is None or array.microphones is None:
        return
    flat = array.microphones.ambiguity is not Ambiguity.NONE and not array.microphones.patterns[:, 1:].any()
    unseen = "no difference was heard" + "; only a talker in line with its microphones shows one" * flat
    size = (
        f"{array.size:g} -> {keys['size']:g}" if "size" in keys else f"{array.size:g}, left alone: {unseen}"
    )
    yield f"{array.name}: size {size}"
    changes = " ".join(f"{decibels:+.1f}" for decibels in 20 * np.log10(heard.learnt.gains))
    gains = f"changed by {changes} dB" if "gains" in keys else "left alone: no difference was heard"
    yield f"{array.name}: gains {gains}"
