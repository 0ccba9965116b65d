"""What two views say for and against a pose. Only points off the ground have a say."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.view import View
from clipper_ros.registration.pose import apply, invert

# Points of each view that are examined, for a quick look and for the verdict.
FEW, MANY = 600, 2500
# In voxels: a point overlaps within the first of a point of the other view, and within the second
# it is too close to one to stand in free space.
OVERLAP, CLOSE = 1.0, 1.5
# It lies on the same surface within this many voxels of the plane, if the normals agree too.
ON_PLANE, COS_SAME_NORMAL = 0.3, 0.9
# The least eigenvalue of the normals' scatter at which they count as facing all ways. Overlap on
# one wall scores half as much, because any wall matches any other.
FULL_VARIETY = 0.04
# How many overlapping points one in free space outweighs when hypotheses are ranked.
CONFLICT_WEIGHT = 8


@dataclass(frozen=True)
class Evidence:
    """The figures on one pose.

    Attributes:
        overlap: the share of one view, whichever has the greater, that meets the other.
        agreement: of the points that overlap, the share on a like surface.
        conflict: of the points that overlap or stand in the other view's free space, the share
            that stands in it. NaN if neither sensor's position is known.
        variety: from 0 where the shared surfaces are one wall, to 1 where they face all ways.
        score: overlapping points less weighted conflicting ones; it ranks the poses of one pair.
        sensors: how many of the two views' rays are known.
    """

    overlap: float
    agreement: float
    conflict: float
    variety: float
    score: float
    sensors: int


class _Look:
    """A sample of one view's points, moved into the other view."""

    def __init__(self, view: View, other: View, T: Array, count: int) -> None:
        nearby = view.near(view.raised, other, T)
        self.own = thin(nearby, count)
        self.stands_for = len(nearby) / max(len(self.own), 1)
        planes, T = view.planes.take(self.own, axis=0), T.astype(np.float32)
        self.points, voxel = apply(T, planes[:, :3]), view.voxel_size
        self.found = other.surface.grid.nearest(self.points, CLOSE * voxel)
        partners = other.planes.take(self.found, axis=0)
        steps, normals = self.points - partners[:, :3], partners[:, 3:6]
        close = (self.found >= 0) & ~other.surface.ground.members[self.found]
        self.overlapping = close & (dots(steps, steps) < (OVERLAP * voxel) ** 2)
        alike = np.abs(dots(planes[:, 3:6] @ T[:3, :3].T, normals)) > COS_SAME_NORMAL
        self.on_surface = close & alike & (np.abs(dots(steps, normals)) < ON_PLANE * voxel)
        self.variety = _variety(normals[self.on_surface], other.surface.ground.up)


def weigh_evidence(source: View, target: View, T: Array, count: int = MANY) -> Evidence:
    """Examine `count` points of each view under the pose `T`."""
    overlap = overlapping = on_surface = checked = conflicting = variety = 0.0
    for view, other, pose in ((source, target, T), (target, source, invert(T))):
        look = _Look(view, other, pose, count)
        hits = np.count_nonzero(look.overlapping) * look.stands_for
        overlap = max(overlap, hits / max(len(view.raised), 1))
        overlapping += hits
        variety += look.variety / 2
        on_surface += np.count_nonzero(look.on_surface & look.overlapping) * look.stands_for
        if other.free_space.is_known:
            inside = other.free_space.contains(look.points[look.found < 0], view.voxel_size)
            conflicting += np.count_nonzero(inside) * look.stands_for
            checked += hits
    sensors = source.free_space.is_known + target.free_space.is_known
    conflict = conflicting / max(conflicting + checked, 1) if sensors else math.nan
    score = (overlapping + on_surface) * (1 + variety) / 4 - CONFLICT_WEIGHT * conflicting
    return Evidence(overlap, on_surface / max(overlapping, 1), conflict, variety, score, sensors)


def _variety(normals: Array, up: Array) -> float:
    """Return how well `normals`, with the ground's, cover the direction that they cover least."""
    spread = normals.T @ normals / max(len(normals), 1) + np.outer(up, up)
    return min(float(np.linalg.eigvalsh(spread)[0]) / FULL_VARIETY, 1.0)
