"""A first look at a map: where it is, which way is up, and how dense it is."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.errors import InputError
from clipper_ros.features.cleaning import MIN_POINTS, valid
from clipper_ros.features.surface import Surface, sample_surface
from clipper_ros.features.voxel_size import finest_size
from clipper_ros.geometry.se3 import apply, frame_along, from_parts

# Hands each piece of a map, as (n, 3) points, to the function that it is given.
Pieces: TypeAlias = Callable[[Callable[[Array], None]], None]

SAMPLE, SAMPLE_VOXELS = 400_000, 100_000
# The finest tiles hold about so many points each, unless there would be fewer tiles than this.
TILE_POINTS, FEWEST_TILES = 2048, 16
TRIAL_AXES = 64
COS_LEVEL = math.cos(math.radians(20))
# Most maps have z up, so another axis must be better by this factor.
Z_PRIOR = 4.0
# Things stand on the ground. It takes this share of them below it to turn a map over.
DECISIVE = 0.7
# The tallest of them reach this many times as far as most.
UNEVEN = 2.5


@dataclass(frozen=True, eq=False)
class Survey:
    """What the index of a map is laid out by.

    Attributes:
        T_map_level: the levelled frame, in which z is up and the origin lies in the map.
        tile: the side of the finest tiles.
        radius: the distance from that origin within which nine points in ten lie.
        rounding: the step of its coordinates, if they were saved as float32; or else 0.
        sample: up to `SAMPLE` of its points, about that origin and in the map's own axes.
    """

    T_map_level: Array
    tile: float
    radius: float
    rounding: float = 0.0
    sample: Array = field(default_factory=lambda: np.empty((0, 3), np.float32))

    @cached_property
    def bounds(self) -> Array:
        """The lower and upper corner of the map about that origin, without its strays."""
        low, high = np.quantile(self.sample, [0.001, 0.999], axis=0)
        return np.array([low, high]) + np.outer([-0.25, 0.25], (high - low).max())


def survey(pieces: Pieces) -> Survey:
    """Read a map once, in bounded memory. Raise `InputError` if it has nearly no points."""
    sampler = _Sampler()
    pieces(sampler.add)
    cloud = valid(sample := sampler.sample(), "the map")
    if len(cloud.points) < MIN_POINTS or cloud.radius == 0:
        raise InputError(
            f"the map has too few distinct points, where {MIN_POINTS} are needed; NaN, infinity "
            "and (0, 0, 0) do not count"
        )
    limit = min(SAMPLE_VOXELS, len(cloud.points) / 3)
    level = frame_along(_up(sample_surface(cloud, finest_size(cloud, cloud.radius / 4096, limit))))
    plan = apply(from_parts(level, np.zeros(3)), cloud.points)[:, :2]
    tile, wanted = 2.0 ** math.ceil(math.log2(cloud.radius)), sampler.count / TILE_POINTS
    for _ in range(24):
        if len(np.unique(np.floor(plan / tile) @ (1, 1j))) >= max(wanted, FEWEST_TILES):
            break
        tile /= 2
    some = sample[thin(cloud.rows, 1000)]
    is_single = (some.astype(np.float32) == some).all()
    rounding = float(np.spacing(np.float32(np.abs(cloud.centre).max()))) * is_single
    return Survey(from_parts(level.T, cloud.centre), tile, cloud.radius, rounding, cloud.points)


class _Sampler:
    """An even sample of however many points come."""

    def __init__(self) -> None:
        self.count = 0
        self._share = 1.0
        self._parts = [np.empty((0, 3))]
        self._kept = 0
        self._rng = np.random.default_rng(0)

    def add(self, points: Array) -> None:
        self.count += len(points)
        self._parts.append(points[self._rng.random(len(points)) < self._share])
        self._kept += len(self._parts[-1])
        while self._kept > SAMPLE:
            self._parts = [self.sample()[self._rng.random(self._kept) < 0.5]]
            self._kept, self._share = len(self._parts[0]), self._share / 2

    def sample(self) -> Array:
        return np.concatenate(self._parts)


def _up(surface: Surface) -> Array:
    """Return the direction that much of the map faces, and along which it is thin."""
    normals = thin(surface.normals[surface.flat], 8192).astype(np.float64)
    if len(normals) < TRIAL_AXES:
        return np.eye(3)[2]
    trials = np.vstack([np.eye(3)[2], thin(normals, TRIAL_AXES)])
    facing = np.abs(trials @ normals.T) > COS_LEVEL
    axes = np.array([np.linalg.eigh(normals[each].T @ normals[each])[1][:, 2] for each in facing])
    axes[0] = axes[0] if facing[0].any() else trials[0]
    thickness = np.abs(thin(surface.points, 4096) @ axes.T).mean(axis=0) + surface.voxel_size
    prior = np.where(np.abs(axes[:, 2]) > COS_LEVEL, Z_PRIOR, 1)
    up = axes[(facing.sum(axis=1) * prior / thickness).argmax()]
    up = up if up[2] >= 0 else -up
    return -up if _share_below(surface, up) > DECISIVE else up


def _share_below(surface: Surface, up: Array) -> float:
    """Return the share of the things that lie below all level surfaces around them.

    Between a floor and a ceiling, nothing tells which is which.
    """
    x, y, z = (surface.points @ frame_along(up).T / (4 * surface.voxel_size)).T
    column = np.unique(np.floor(x) + 1j * np.floor(y), return_inverse=True)[1]
    is_level = surface.flat & (np.abs(surface.normals @ up) > COS_LEVEL)
    lowest, highest = np.full((2, column.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, column[is_level], z[is_level])
    np.maximum.at(highest, column[is_level], z[is_level])
    heights, depths = z - lowest[column], highest[column] - z
    judged = ~is_level & np.isfinite(heights) & (np.minimum(*np.abs([heights, depths])) > 1 / 4)
    below = -heights[judged & (heights < 0)]
    if len(below) == 0 or np.quantile(below, 0.98) < UNEVEN * np.median(below):
        return 0.0  # They all end at one depth, so there is a floor, which was hardly seen.
    return len(below) / np.count_nonzero(judged)
