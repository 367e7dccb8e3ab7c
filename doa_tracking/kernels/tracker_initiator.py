"""Twins for `trackers/management/initiator.py`."""

from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import plain, twin_of
from doa_tracking.kernels.arrays import DOUBLE, SINGLE, doubles, empty, flags, singles
from doa_tracking.kernels.c_types import Bool, Doubles1, Doubles2, Doubles3, Flags1, Index, Singles3
from doa_tracking.kernels.tracker_association import FACTORS
from doa_tracking.kernels.tracker_rays import ray_ratios
from doa_tracking.kernels.tracker_triangulation import log_density
from doa_tracking.kernels.vectors import (
    combined,
    confined,
    dot,
    minus,
    plus,
    row,
    set_row,
    single_matrix,
    single_row_in,
    tangents,
    vector,
)
from doa_tracking.trackers.management import association as plain_association
from doa_tracking.trackers.management import initiator as plain_initiator

WALL = cython.declare(cython.double, plain_initiator._WALL_M)


@twin_of(plain_initiator.Initiator._seeds)
def seed_points(self: Any, rays: Any, frames: Any, candidates: Any) -> Any:
    if np.count_nonzero(rays.cone) or np.count_nonzero(rays.precisions[..., 2]) or not self._region.bounded:
        return plain(plain_initiator.Initiator._seeds)(self, rays, frames, candidates)
    ranges: Doubles1 = plain_initiator._RANGES
    count: Index = plain_initiator._RANGES.searchsorted(self._region.reach(rays.origins[0]))
    origins: Doubles2 = doubles(rays.origins)
    bases: Singles3 = singles(rays.bases)
    coordinates: Singles3 = singles(rays.coordinates)
    seeds: Doubles2 = empty((len(frames) * count, 3), DOUBLE)
    low, high = vector(self._region.low), vector(self._region.high)
    kept: Index = 0
    for n in range(len(frames)):
        f: Index = frames[n]
        seen, basis = single_row_in(coordinates, f, candidates[n]), single_matrix(bases, f)
        front = combined(tangents(seen.x, seen.y).z, basis)
        back = combined(tangents(seen.x, -seen.y).z, basis) if rays.mirror[f] else front
        for r in range(count):
            point = plus(row(origins, f), back if r % 3 == 1 else front, ranges[r])
            inside = confined(point, low, high)
            if max(abs(inside.x - point.x), abs(inside.y - point.y)) < WALL:
                set_row(seeds, kept, inside)
                kept += 1
    return seeds.base[:kept]


@twin_of(plain_initiator.Initiator._log_prior)
def seed_prior(self: Any, points: Any, rays: Any) -> Any:
    region = self._region
    prior: Doubles1 = log_density(region, points, rays.origins)[0]
    places: Doubles2 = doubles(points)
    origins: Doubles2 = doubles(rays.origins)
    bases: Singles3 = singles(rays.bases)
    mirror: Flags1 = flags(rays.mirror)
    level: Bool = region.height is not None
    at_wall: float = plain_initiator._AT_WALL * region.bounded
    behind: float = 0 if level else plain_initiator._BEHIND / max(sum(rays.mirror.tolist()), 1)
    low, high = vector(region.low), vector(region.high)
    for p in range(places.shape[0]):
        point = row(places, p)
        below, above = minus(point, low), minus(high, point)
        clearance = min(below.x, above.x, below.y, above.y, WALL if level else min(below.z, above.z))
        prior[p] = prior[p] / 4 - at_wall * max(1 - clearance / WALL, 0)
        for f in range(mirror.shape[0]):
            if mirror[f] and dot(single_row_in(bases, f, 2), minus(point, row(origins, f))) < 0:
                prior[p] -= behind
    return prior.base


@twin_of(plain_initiator._Window.leading)
@cython.boundscheck(False)
def window_leading(self: Any, points: Any) -> Any:
    ratios: Singles3 = ray_ratios(self.rays, points)
    gains: Singles3 = singles(self._gain)
    offsets: Singles3 = singles(self._offset)
    frames, most = ratios.shape[0], ratios.shape[1]
    assert gains.shape[0] == offsets.shape[0] == frames and gains.shape[1] == offsets.shape[1] == most
    products: Doubles3 = empty(((most + FACTORS - 1) // FACTORS, frames, ratios.shape[2]), DOUBLE)
    products[:, :, :] = 1
    for f in range(frames):
        for k in range(most):
            gain, offset, part = gains[f, k, 0], offsets[f, k, 0], k // FACTORS
            for p in range(ratios.shape[2]):
                products[part, f, p] *= offset + gain * ratios[f, k, p]
    logs = np.log(products.base).sum(0) * self.rays.exponents[:, None]
    return plain_association.unless_deaf(logs.astype(SINGLE))
