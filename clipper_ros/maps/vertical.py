"""Which way is up in a map: along its walls, across its ground, and away from that."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.cleaning import MIN_POINTS, valid
from clipper_ros.features.surface import sample_surface
from clipper_ros.geometry.se3 import frame_along, from_parts, rotation_from_vector
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.keyframes import measure_range

# So many submaps are looked at, in voxels of so many ranges, and so many points of each.
SUBMAPS, VOXEL, POINTS = 12, 1 / 32, 3000
TRIAL_AXES = 64
# Radians within which a surface is first taken for a wall or for level, and in the end.
WIDTHS = np.radians([12, 8, 5, 4, 3, 3])
# The ground may slope, so beside a wall it counts for this share.
GROUND = 0.02
# An axis counts this many times more where it is z than where it is across z.
Z_PRIOR = 4.0
# A map is upside down if, of so many sectors around each submap, this many times more show a thing
# that hangs than one that stands, and so many more.
SECTORS, DECISIVE, FEW = 120, 2.0, 10
# Things outdoors reach so many times as far from the LiDAR's height as the ground does.
TALL = 2.0
# From this many radians, a tilt is worth a warning.
TILTED = math.radians(3)
# Along a drive, the vertical is sought again each time that the submaps are so many times as many.
GROWTH = 3


class Vertical(NamedTuple):
    """`up` in the map's frame, and the radians between that and z that a slope cannot explain."""

    up: Array
    tilt: float

    def warning(self, remedy: str) -> str:
        """Return one if the map is tilted, or else ""."""
        if self.tilt < TILTED:
            return ""
        degrees = math.degrees(math.acos(min(max(self.up[2], -1), 1)))
        return f"the map's z is {degrees:.0f} degrees off the vertical; {remedy}"


UPRIGHT = Vertical(np.eye(3)[2], 0.0)


def find_vertical(submaps: Sequence[Submap], poses: Array) -> Vertical:
    """Return the vertical of some submaps at their `poses`; or z, if they do not show one."""
    chosen = thin(np.arange(len(submaps)), SUBMAPS)
    return _vertical((submaps[k].points(), submaps[k].range, poses[k][:3, :3]) for k in chosen)


def vertical_of_cloud(points: Array, spacing: float, rough: Array) -> Vertical:
    """Do the same for a cloud. With no LiDAR in it, a `rough` vertical tells up from down."""
    reach = 1.5 * spacing / VOXEL
    crops = (points - centre for centre in thin(points, SUBMAPS))
    views = ((each[dots(each, each) < (3 * reach) ** 2], reach, np.eye(3)) for each in crops)
    up, tilt = _vertical(views, has_lidar=False)
    return Vertical(-up, math.pi - tilt) if up @ rough < -0.5 else Vertical(up, tilt)


def _vertical(views: Iterable[tuple[Array, float, Array]], *, has_lidar: bool = True) -> Vertical:
    points, normals, is_flat, owners = _surfaces(views)
    if is_flat.sum() < MIN_POINTS:
        return UPRIGHT
    flat = normals[is_flat]
    up = _thinnest(points, flat)
    for width in np.sin(WIDTHS):
        cosines = flat @ up
        on_walls, on_ground = (1 / (1 + e / width**2) ** 2 for e in (cosines**2, 1 - cosines**2))
        walls = (flat.T * on_walls) @ flat
        ground = on_ground.sum() * np.eye(3) - (flat.T * on_ground) @ flat
        up = np.linalg.eigh(walls + GROUND * ground)[1][:, 0]
    up = up if up[2] >= 0 else -up
    is_level = np.abs(normals @ up) > math.cos(WIDTHS[0])
    if has_lidar and _is_overhead(points @ frame_along(up).T, owners, is_level):
        return Vertical(-up, math.acos(-min(up[2], 1)))
    # Along parallel walls, only the ground tells a tilt, and a long slope looks the same.
    support, axes = np.linalg.eigh(walls)
    shown = axes[2, 1:] * (support[1:] > GROUND * (support[2] + on_ground.sum()))
    return Vertical(up, math.asin(min(math.hypot(*shown), 1)))


def levelling(up: Array) -> Array:
    """Return the transform that turns `up` to z by the shortest way."""
    axis = np.cross(up, (0, 0, 1))
    sine = math.hypot(*axis)
    axis = (
        axis / sine if sine > 0.1 or (up[2] > 0 and sine) else np.cross(up, np.cross((1, 0, 0), up))
    )
    turn = rotation_from_vector(axis / np.linalg.norm(axis) * math.atan2(sine, up[2]))
    return from_parts(turn, np.zeros(3))


def level_map(atlas: Atlas) -> None:
    """Turn a map about its origin so that z is up."""
    submaps = atlas.submaps()
    atlas.transform(levelling(find_vertical(submaps, atlas.poses(submaps)).up))


def is_upside_down(scans: Sequence[Array], rotation: Array) -> bool:
    """Return whether a `rotation` of a LiDAR's scans plainly puts the ground at positive z."""
    points, normals, _, owners = _surfaces((each, measure_range(each), rotation) for each in scans)
    return _is_overhead(points, owners, np.abs(normals[:, 2]) > math.cos(WIDTHS[0]))


def _surfaces(views: Iterable[tuple[Array, float, Array]]) -> tuple[Array, ...]:
    """Take clouds with their ranges and rotations.

    Return points about their LiDAR in ranges, their normals, flatness and clouds.
    """
    parts = [np.empty((0, 8))]
    for k, (own, scene_range, rotation) in enumerate(views):
        cloud, turn = valid(own), rotation.T
        if len(cloud.points) >= MIN_POINTS and cloud.radius > 0:
            surface = sample_surface(cloud, VOXEL * scene_range)
            points = (surface.points + cloud.centre) @ turn / scene_range
            parts.append(
                thin(
                    np.column_stack(
                        [points, surface.normals @ turn, surface.flat, np.full(len(points), k)]
                    ),
                    POINTS,
                )
            )
    rows = np.vstack(parts)
    return rows[:, :3], rows[:, 3:6], rows[:, 6] > 0, rows[:, 7]


def _thinnest(points: Array, normals: Array) -> Array:
    """Return the axis that surfaces face or lie along, and along which the scene is thin."""
    trials = thin(normals, TRIAL_AXES)
    crossed = np.cross(trials, np.roll(trials, TRIAL_AXES // 3, axis=0))  # where no ground is seen
    lengths = np.linalg.norm(crossed, axis=1, keepdims=True)
    trials = np.vstack(
        [np.eye(3)[2], trials, (crossed / np.maximum(lengths, 1e-9))[lengths[:, 0] > 0.5]]
    )
    cosines = np.abs(trials @ thin(normals, 4096).T)
    square = ((cosines > math.cos(WIDTHS[0])) | (cosines < math.sin(WIDTHS[0]))).mean(axis=1)
    thickness = np.abs(thin(points, 4096) @ trials.T).mean(axis=0) + VOXEL
    return np.asarray(trials[(square * Z_PRIOR ** np.abs(trials[:, 2]) / thickness).argmax()])


def _is_overhead(points: Array, owners: Array, is_level: Array) -> bool:
    """Return whether the ground is above the LiDAR, given points in which z is up or down.

    The ground is nearer than a ceiling. Things stand on it, so that what is behind them is seen
    past their other end.
    """
    level = points[is_level, 2]
    above, below = level[level > VOXEL], level[level < -VOXEL]
    if len(above) < MIN_POINTS or (
        len(below) > len(above) / 20 and np.median(above) > -np.median(below)
    ):
        return False
    x, y, z = points[~is_level].T
    if len(below) <= len(above) / 20 and (z < -TALL * np.median(above)).mean() > 1 / 10:
        return True  # Outdoors, things rise far above the LiDAR, and nothing level ends them.
    sectors = owners[~is_level] * (SECTORS + 1) + np.rint(
        (np.arctan2(y, x) / math.tau + 0.5) * SECTORS
    )
    order = np.lexsort((z, sectors))
    firsts = np.flatnonzero(np.diff(sectors[order], prepend=-1))
    lasts = np.append(firsts[1:], len(order)) - 1
    ranges, inset = np.hypot(x, y)[order], (lasts - firsts) // 8
    further = ranges[lasts - inset] - ranges[firsts + inset]
    hanging, standing = (np.count_nonzero(side * further > 2 * VOXEL) for side in (-1, 1))
    return bool(hanging > DECISIVE * (standing + FEW))
