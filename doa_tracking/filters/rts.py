"""The Rauch-Tung-Striebel smoother: the backward pass over any Gaussian filter with linear motion."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.geometry import wrap


def rts_smooth(
    means: ArrayLike,
    covariances: ArrayLike,
    transitions: ArrayLike,
    noises: ArrayLike,
    angles: Sequence[int] = (),
) -> tuple[NDArray, NDArray]:
    """Smooth T filtered states, shaped (T, n) and (T, n, n).

    `transitions` and `noises` lead from each state to the next: (T - 1, n, n), or (n, n) for all.
    `angles` lists the components that wrap at ±π.
    """
    means, covariances = np.array(means, float), np.array(covariances, float)
    if len(means) < 2:
        return means, covariances
    transitions = np.broadcast_to(transitions, covariances[1:].shape)
    predicted_means = np.einsum("tij,tj->ti", transitions, means[:-1])
    cross = transitions @ covariances[:-1]
    predicted = cross @ transitions.swapaxes(1, 2) + noises
    # The pseudo-inverse also serves states with exactly known components, such as a given height.
    gains = cross.swapaxes(1, 2) @ np.linalg.pinv(predicted, 1e-14, hermitian=True)
    wrapped = list(angles)
    for t in reversed(range(len(gains))):
        surprise = means[t + 1] - predicted_means[t]
        surprise[wrapped] = wrap(surprise[wrapped])
        means[t] += gains[t] @ surprise
        covariances[t] += gains[t] @ (covariances[t + 1] - predicted[t]) @ gains[t].T
    means[:, wrapped] = wrap(means[:, wrapped])
    return means, covariances
