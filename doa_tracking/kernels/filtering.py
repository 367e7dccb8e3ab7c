"""Kernels of the default tracker's filter: polar geometry, errors of directions, and Kalman corrections."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.kernels.dispatch import kernel


@kernel
def polar_coordinates(places: NDArray, origins: NDArray, bases: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The azimuths, elevations and distances (T, F) of (T, 3) places, in the axes `bases` (F, 3, 3) about
    `origins` (F, 3)."""
    x, y, z = (bases @ (places.T - origins[:, :, None])).transpose(1, 2, 0)
    flat = np.hypot(x, y)
    return np.arctan2(y, x), np.arctan2(z, flat), np.hypot(flat, z) + 1e-9


@kernel
def polar_axes(azimuths: NDArray, elevations: NDArray) -> NDArray:
    """(T, F, 3, 3): as rows, the unit vectors around the z axis, towards it, and outwards."""
    ca, sa, ce, se = np.cos(azimuths), np.sin(azimuths), np.cos(elevations), np.sin(elevations)
    rows = np.array([-sa, ca, 0 * ca, -se * ca, -se * sa, ce, ce * ca, ce * sa, se])
    return rows.transpose(1, 2, 0).reshape(*ca.shape, 3, 3)


@kernel
def tangent_errors(
    directions: NDArray, log_ranges: NDArray, axes: NDArray, distances: NDArray, offsets: NDArray
) -> NDArray:
    """(T, F, K, 3): (F, K, 3) directions, projected stereographically about the last row of (T, F, 3, 3)
    `axes`, and (F, K) log ranges less those of (T, F) `distances`; all less (T, F, 3) `offsets`."""
    errors = directions @ axes.swapaxes(2, 3)
    errors *= 2 / (1.001 + errors[..., 2:])
    errors[..., 2] = log_ranges - np.log(distances)[..., None]
    return errors - offsets[:, :, None]


@kernel
def reweighted_sums(errors: NDArray, variances: NDArray, weights: NDArray, centres: NDArray) -> NDArray:
    """(4, T, F, 3): over the K `errors` and `variances` (T, F, K, 3), the sums of w, w / v, w e / v and
    w (e - c)² / v. Here c are the (T, F, 3) `centres`, and w is each of the (T, F, K) `weights` over 1 + d² /
    2, for its distance d from them."""
    squares = (errors - centres[:, :, None]) ** 2 / variances
    each = weights / (1 + squares.sum(3) / 2)
    terms = np.array([np.ones_like(errors), 1 / variances, errors / variances, squares])
    return (each[:, :, None] @ terms)[:, :, :, 0]


@kernel
def kalman_corrections(
    covariances: NDArray, jacobians: NDArray, innovations: NDArray, precisions: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """What (T, M, N) `innovations` of (T, N) `precisions` and (T, N, D) `jacobians` add to the means (T, M,
    D) and take from the (T, M, D, D) `covariances`; and their (T, M) log-likelihoods, up to a constant per
    T."""
    cross = jacobians[:, None] @ covariances
    weights = precisions[:, None, :, None]
    spread = weights * (cross @ jacobians[:, None].swapaxes(2, 3)) + np.eye(precisions.shape[1])
    both = np.concatenate([cross, innovations[..., None]], axis=3)
    products = both.swapaxes(2, 3) @ np.linalg.solve(spread, weights * both)
    logs = -(products[..., -1, -1] + np.linalg.slogdet(spread)[1]) / 2
    return products[..., :-1, -1], products[..., :-1, :-1], logs


@kernel
def polar_steps(
    means: NDArray, covariances: NDArray, steps: NDArray, centres: NDArray, moving: NDArray, limit: float
) -> tuple[NDArray, NDArray]:
    """(T, M, D) `means` after these `steps`, taken in direction and inverse range about the (T, 6) `centres`;
    and their `covariances`, carried along. A state begins with a position and a velocity. The latter scales
    with the range by the (M,) factors `moving`, and the range changes by a factor of at most `limit`."""
    weights = np.ones((len(moving), 6))
    weights[:, 3:] = moving[:, None]
    before = (means[..., :6] - centres[:, None]) * weights
    inverses = before[..., :3] / (np.square(before[..., :3]).sum(2, keepdims=True) + 1e-6)
    outward = (steps[..., :3] * inverses).sum(2, keepdims=True)
    scales = 1 / np.clip(1 - outward, 1 / limit, limit)
    changes = steps.copy()
    changes[..., :6] = scales * steps[..., :6] + (scales - 1 - scales * outward) * before
    carried = np.tile(np.eye(steps.shape[2]), (*steps.shape[:2], 1, 1))
    carried[..., :6, :3] += (changes[..., :6] * weights)[..., None] * inverses[:, :, None]
    carried[..., :6, :] *= scales[..., None]
    return means + changes, carried @ covariances @ carried.swapaxes(2, 3)
