"""Cuts the points of all sensors into small planes, and weighs each point by how it fits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.grid import Grid
from clipper_ros.geometry.se3 import rotation_from_vector
from clipper_ros.kernels.voxels import average_voxels

SEEDS, MIN_POINTS = 150_000, 12
# In cells: a plane's least deviation across, and the least and greatest along its normal.
MIN_WIDTH, THICKNESS = 0.1, (0.001, 0.05)
# A plane is this many times as thick as range noise explains, at most.
NOISE_FACTOR = 2.0
# Weights fall to a half at this many standard deviations.
ROBUST = 2.5

# Walls and floors lie along the axes, and a border in such a plane would sort its noise.
_OBLIQUE = rotation_from_vector(np.array([0.55, 0.35, 0.45])).astype(np.float32)
_PAIRS = np.triu_indices(3)


@dataclass(frozen=True, eq=False)
class OnPlanes:
    """For each point that lies on a plane.

    Attributes:
        rows: its row among those given.
        ids: its plane's number, below `count`.
        normals: that plane's.
        coordinates: (n, 3) its distance from that plane, and its place within it.
        weights: the inverse of that distance's variance; less for an outlier.
        is_shared: whether the first sensor sees that plane too.
    """

    rows: Array
    ids: Array
    count: int
    normals: Array
    coordinates: Array
    weights: Array
    is_shared: Array


def find_planes(points: Array, rays: Array, sensors: Array, cell: float, slack: float) -> OnPlanes:
    """Return the planes among float32 `points`, which `sensors` saw along unit `rays`.

    Two sensors may differ on a plane by about `slack` before it loses weight.
    """
    seeds, _, counts = average_voxels(thin(points, SEEDS) @ _OBLIQUE, cell)
    grid = Grid(seeds[counts >= min(3, counts.max())] @ _OBLIQUE.T, cell / 2)
    ids = grid.nearest(points, cell)
    rows = np.flatnonzero(ids >= 0)
    points, rays, sensors, ids = (a.take(rows, axis=0) for a in (points, rays, sensors, ids))
    kinds = int(sensors.max(initial=0)) + 1
    fit = _GroupPlanes(points, ids, np.ones(len(ids), np.float32))
    # The two faces of a sign or a fence are two planes.
    weights = _softly(fit.depths / (fit.thickness[ids] + THICKNESS[0] * cell))
    ids = 2 * ids + (dots(rays, fit.normals) > 0)
    fit = _GroupPlanes(points, ids, weights)

    # How thick a plane is must not depend on how well the sensors agree yet.
    own = ids * kinds + sensors
    counts = np.bincount(own, minlength=len(fit.width) * kinds)
    offsets = np.bincount(own, fit.depths, len(counts)) / np.maximum(counts, 1)
    scatter, sizes = fit.depths - offsets[own], counts.reshape(-1, kinds).sum(axis=1)
    thickness = np.sqrt(np.bincount(ids, scatter**2) / np.maximum(sizes - 4, 1))
    facing = np.sqrt(np.bincount(ids, dots(rays, fit.normals) ** 2) / np.maximum(sizes, 1))
    is_flat = (sizes >= MIN_POINTS) & (fit.width > MIN_WIDTH * cell)
    is_flat &= thickness < THICKNESS[1] * cell + slack / 2
    expected = _explained(thickness, facing, is_flat) + THICKNESS[0] * cell
    is_flat &= thickness < NOISE_FACTOR * expected + slack / 2

    sigmas = np.maximum(thickness, expected)
    doubt = np.repeat(sigmas, kinds) / np.sqrt(np.maximum(counts, 1)) + slack
    weights = _softly(scatter / sigmas[ids]) * _softly(offsets / doubt)[own] ** 2 / sigmas[ids] ** 2
    kept = np.flatnonzero(is_flat[ids])
    ids = ids[kept]
    return OnPlanes(
        rows=rows[kept],
        ids=(is_flat.cumsum() - 1)[ids],
        count=int(is_flat.sum()),
        normals=fit.normals.take(kept, axis=0),
        coordinates=np.einsum("ni,nij->nj", fit.arms.take(kept, 0), fit.axes.take(ids, 0)),
        weights=weights[kept].astype(np.float32),
        is_shared=counts[::kinds][ids] >= MIN_POINTS // 4,
    )


def _softly(sigmas: Array) -> Array:
    return np.asarray(1 / (1 + (sigmas / ROBUST) ** 2), np.float32)


def _explained(thickness: Array, facing: Array, is_flat: Array) -> Array:
    """Return the thickness that is usual where rays meet a plane so squarely."""
    if not is_flat.any():
        return thickness
    steep = is_flat & (facing >= np.quantile(facing[is_flat], 0.75))
    noise = np.quantile(thickness[steep] / np.maximum(facing[steep], 1e-3), 0.3)
    return np.asarray(np.hypot(noise * facing, np.quantile(thickness[is_flat], 0.2)))


class _GroupPlanes:
    """The plane of each group of points, and each point's place relative to its own."""

    def __init__(self, points: Array, ids: Array, weights: Array) -> None:
        total = np.bincount(ids, weights) + 1e-12
        means = np.array([np.bincount(ids, weights * column) / total for column in points.T])
        self.arms = points - means.T.astype(np.float32).take(ids, axis=0)
        columns, scatters = np.ascontiguousarray(self.arms.T), np.zeros((len(total), 3, 3))
        for i, j in zip(*_PAIRS, strict=True):
            scatters[:, j, i] = np.bincount(ids, weights * columns[i] * columns[j]) / total
        variances, axes = np.linalg.eigh(scatters)
        self.axes = axes.astype(np.float32)
        self.thickness, self.width = np.sqrt(np.maximum(variances[:, :2], 0)).T
        self.normals = np.ascontiguousarray(self.axes[:, :, 0]).take(ids, axis=0)
        self.depths = dots(self.arms, self.normals)
