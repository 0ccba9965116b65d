"""Region growing: from each seed a plane spreads in waves over the neighbours that lie on it."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, I32Vector, I64Vector, inline, kernel


@inline
def _plane(sums: Array, count: int) -> tuple[Any, ...]:
    """Return the mean point and the mean normal of a region, from the sums of both."""
    length = np.sqrt(sums[3] * sums[3] + sums[4] * sums[4] + sums[5] * sums[5])
    x, y, z = sums[0] / count, sums[1] / count, sums[2] / count
    return x, y, z, sums[3] / length, sums[4] / length, sums[5] / length


@inline
def _offsets(plane: tuple[Any, ...], surfels: Array, i: Any) -> tuple[Any, Any]:
    """Return the height of surfel `i` over `plane`, and the cosine between their normals."""
    x, y, z, nx, ny, nz = plane
    height = (surfels[i, 0] - x) * nx + (surfels[i, 1] - y) * ny + (surfels[i, 2] - z) * nz
    return height, surfels[i, 3] * nx + surfels[i, 4] * ny + surfels[i, 5] * nz


def _grow_regions(
    surfels: Array, ends: Array, found: Array, seeds: Array, reach: float, min_cos: float
) -> Array:
    surfels = surfels.astype(np.float64)
    labels = np.full(len(surfels), -1, np.int64)
    for seed in seeds:
        if labels[seed] >= 0:
            continue
        labels[seed], wave, sums, count = seed, np.array([seed]), surfels[seed], 1
        while len(wave):
            plane = _plane(sums, count)
            near = np.concatenate([found[ends[i] : ends[i + 1]] for i in wave])
            near = near[labels[near] < 0]
            near = near[np.sort(np.unique(near, return_index=True)[1])]
            height, cos = _offsets(plane, surfels, near)
            joins = (np.abs(height) <= reach) & (np.abs(cos) >= min_cos)
            wave = near[joins]
            joining = surfels[wave]
            joining[:, 3:] *= np.sign(cos[joins, None])
            labels[wave], count = seed, count + len(wave)
            sums = np.vstack([sums, joining]).cumsum(axis=0)[-1]
    return labels


@kernel(_grow_regions)
def grow_regions(
    surfels: F32Matrix,
    ends: I64Vector,
    found: I32Vector,
    seeds: I64Vector,
    reach: float,
    min_cos: float,
) -> Array:
    """Return the seed of each surfel's region, or -1. A surfel is a point and its normal.

    A neighbour joins if it is within `reach` of the region's plane and its normal agrees to
    `min_cos`. The plane is refitted after each wave, so the noise of the seed's normal fades.
    """
    labels, queue = np.full(len(surfels), -1, np.int64), np.empty(len(surfels), np.int64)
    sums = np.empty(6)
    for seed in seeds:
        if labels[seed] >= 0:
            continue
        labels[seed], queue[0], first, count = seed, seed, 0, 1
        for k in range(6):
            sums[k] = surfels[seed, k]
        while first < count:
            plane, last = _plane(sums, count), count
            for position in range(first, last):
                for edge in range(ends[queue[position]], ends[queue[position] + 1]):
                    i = found[edge]
                    if labels[i] >= 0:
                        continue
                    height, cos = _offsets(plane, surfels, i)
                    if abs(height) <= reach and abs(cos) >= min_cos:
                        labels[i], queue[count], count = seed, i, count + 1
                        for k in range(6):
                            sums[k] += surfels[i, k] if k < 3 or cos > 0 else -surfels[i, k]
            first = last
    return labels
