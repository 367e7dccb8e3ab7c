"""Channels that come some samples late, as the right ones of paired I²S links may.

A talker's direction would explain such delays as well. The reverberation has no direction, so it tells.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.findings import Finding, name_channels
from doa_tracking.calibration.spectra import Spectra
from doa_tracking.calibration.watch.tail_fit import TailFit
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig

_MAX_LAG_S, _GRID_S = 1e-3, 1e-5
_MIN_LAG_S = 4e-5  # 14 mm of path: a room's uneven reverberation can feign less
_SPLITS = 3
_ODDS_AGAINST_MORE = 1.15  # than one lag, which all the late channels share
_MIN_DIFFUSE, _MAX_MISFIT = 0.5, 0.08
_CLEARLY_BETTER, _STILL_BETTER, _MIN_GAIN = 0.75, 0.85, 0.008


def skew_fault(array: ArrayConfig, spectra: Spectra, speed: float) -> Finding | None:
    """`spectra` holds all its microphones."""
    microphones, fit, rate = array.microphones, TailFit(spectra, speed), spectra.sample_rate
    assert microphones is not None
    if not fit.usable:
        return None
    guesses = [lags for lags in _guesses(_lags(fit, microphones) * rate) if lags.max() >= _MIN_LAG_S * rate]
    if not guesses:
        return None
    scored = [(fit.explain(microphones, delays=lags / rate), lags) for lags in guesses]
    mended, lags = min(
        scored, key=lambda each: each[0].misfit * _ODDS_AGAINST_MORE ** (len(set(each[1])) > 2)
    )
    stated = fit.explain(microphones)
    if mended.diffuse < _MIN_DIFFUSE or mended.misfit > min(
        _MAX_MISFIT, _CLEARLY_BETTER * stated.misfit, stated.misfit - _MIN_GAIN
    ):
        return None
    # Reverberation that is louder from the talker's side also comes early at the microphones on that side.
    before, after = (fit.explain(microphones, delays=each, lopsided=True) for each in (None, lags / rate))
    if after.misfit > _STILL_BETTER * before.misfit:
        return None
    total = lags + (array.delay_samples or 0)
    late, most = np.flatnonzero(lags), round(lags.max())
    amount = f"{'up to ' * (len(set(lags[late])) > 1)}{most} sample{'s' * (most > 1)}"
    return Finding(
        f"{name_channels(array, late)}: {amount} late, as the reverberation shows. Such a skew turns every"
        " direction. Check the format of the I²S links, or the driver.",
        dataclasses.replace(array, delay_samples=tuple((total - total.min()).tolist())),
    )


def _lags(fit: TailFit, microphones: Microphones) -> NDArray:
    """In seconds: each pair's best match with a diffuse field, and then least squares over the pairs."""
    grid = np.arange(-_MAX_LAG_S, _MAX_LAG_S, _GRID_S)
    diffuse = fit.diffuse(microphones)
    turns = np.exp(2j * np.pi * np.outer(grid, fit.frequencies)) * fit.weights
    of_pairs = grid[(turns @ (fit.heard * diffuse.conj())).real.argmax(0)]
    sharpness = np.sqrt((fit.weights * fit.frequencies**2) @ np.abs(diffuse) ** 2)
    first, second = fit.pairs
    signs = np.eye(len(microphones))[first] - np.eye(len(microphones))[second]
    return np.linalg.lstsq(signs * sharpness[:, None], of_pairs * sharpness, rcond=None)[0]


def _guesses(lags: NDArray) -> list[NDArray]:
    """What is left of the direct sound blurs the lags, so also try them as two groups, early and late."""
    nearest = _whole_samples(lags)
    if not nearest.any():
        return []
    guesses, ordered = {tuple(nearest)}, np.sort(lags)
    for split in np.argsort(-np.diff(ordered))[:_SPLITS]:
        late = lags > ordered[split]
        apart = lags[late].mean() - lags[~late].mean() if late.any() else 0.0
        guesses |= {tuple(late * whole) for whole in (np.floor(apart), np.ceil(apart))}
    return [np.array(guess) + 0.0 for guess in sorted(guesses)]


def _whole_samples(lags: NDArray) -> NDArray:
    """The nearest whole numbers, given that a lag common to all is free. The earliest is 0."""
    shifted = lags + np.linspace(0, 1, 20, endpoint=False)[:, None]
    best = shifted.round()[(shifted - shifted.round()).var(1).argmin()]
    return best - best.min()
