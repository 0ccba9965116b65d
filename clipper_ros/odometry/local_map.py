"""`LocalMap`: the latest scans with their poses, gathered into one cloud."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.cleaning import valid
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.view import View, map_view
from clipper_ros.geometry.se3 import apply, from_parts, invert, pose_gap
from clipper_ros.registration.match import match

# More points than this add blur and time to a merged cloud, and nothing else.
ENOUGH_POINTS = 40_000
# Scan matching within a local map: its voxel in ranges, its steps in voxels, and its points.
MATCH_VOXEL, MATCH_RADII, MATCH_POINTS = 1 / 32, (4, 3, 2, 1.5, 1, 1), 500
# A smaller correction may be ICP's own error, and a larger one is.
LEAST_TURN, MOST_TURN = math.radians(1), math.radians(15)


class LocalMap:
    """At most `capacity` scans, the oldest first: their float32 `clouds`, and their `poses`."""

    def __init__(self, capacity: int | None = None) -> None:
        self.clouds: deque[Array] = deque(maxlen=capacity)
        self.poses: deque[Array] = deque(maxlen=capacity)

    def __len__(self) -> int:
        return len(self.poses)

    def add(self, points: Array, pose: Array) -> None:
        """Take a scan in the LiDAR's frame."""
        self.clouds.append(points)
        self.poses.append(pose)

    def keep_near(self, pose: Array, reach: float) -> None:
        """Forget the oldest scans, up to the first that is within `reach` of a pose."""
        while self.poses and pose_gap(self.poses[0], pose)[0] > reach:
            self.clouds.popleft()
            self.poses.popleft()

    def view(self, centre: Array, voxel_size: float) -> View | None:
        """Return all of it in the poses' frame, as a target for `match` near a `centre`."""
        points = np.vstack(list(map(apply, self.poses, self.clouds))) - centre
        return map_view(points.astype(np.float32), centre, voxel_size)

    def seen_from(self, middle: int, rows: Sequence[int], scene_range: float = 0) -> list[Array]:
        """Return some of the scans in the frame of the `middle` one.

        Given a `scene_range`, scan matching corrects the rotations that are clearly off. They cause
        most of the blur, and unlike translations they cannot pull a corridor's scans together.
        """
        poses = invert(self.poses[middle]) @ np.array([self.poses[row] for row in rows])
        if scene_range and len(rows) > 1:
            target = View(valid(self.clouds[middle]), FreeSpace(None), MATCH_VOXEL * scene_range)
            for k, (row, T) in enumerate(zip(rows, poses, strict=True)):
                if row != middle:
                    sample = thin(self.clouds[row], MATCH_POINTS)
                    found = match(sample, target, T, MATCH_RADII, refine=False).T
                    if LEAST_TURN < pose_gap(found, T)[1] < MOST_TURN:
                        poses[k] = from_parts(found[:3, :3], T[:3, 3])
        placed = zip(poses.astype(np.float32), rows, strict=True)
        return [apply(T, self.clouds[row]) for T, row in placed]
