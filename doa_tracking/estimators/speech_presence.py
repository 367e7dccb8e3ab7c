"""The chance that speech is present, from power over the noise floor."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

_SPEECH_SNR = 10 ** (15 / 10)
# The bins of a band are far from independent: together they count as this many.
_INDEPENDENT_BINS = 8


def speech_presence(ratios: NDArray, absence_prior: float) -> tuple[NDArray, float]:
    """The probability in each bin, and in the whole band, for `ratios` of power to the floor.

    Speech and noise are complex Gaussian, and speech, where present, has a fixed typical SNR.
    The band's probability comes from the mean over bins of the log likelihood ratio, with each
    bin's SNR as measured.
    """
    prior = np.log((1 - absence_prior) / absence_prior)
    per_bin = expit(prior + ratios * _SPEECH_SNR / (1 + _SPEECH_SNR) - np.log1p(_SPEECH_SNR))
    excess = np.maximum(ratios, 1.0)
    evidence = float((excess - 1 - np.log(excess)).mean())
    return per_bin, float(expit(prior + _INDEPENDENT_BINS * (evidence - 0.6)))
