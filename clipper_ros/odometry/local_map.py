"""`LocalMap`: the latest scans with their poses, gathered into one cloud."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.cleaning import Cloud, valid
from clipper_ros.features.free_space import FreeSpace
from clipper_ros.features.ground import with_opposite
from clipper_ros.features.surface import fit_surface
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import apply, from_parts, invert, pose_gap, shift_by
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.odometry.keyframes import measure_range
from clipper_ros.registration.match import match

# More points than this add blur and time to a merged cloud, and nothing else.
ENOUGH_POINTS = 40_000
# Scan matching within a local map: its voxel in ranges, its steps in voxels, and its points.
MATCH_VOXEL, MATCH_RADII, MATCH_POINTS = 1 / 32, (4, 3, 2, 1.5, 1, 1), 500
# A smaller correction may be ICP's own error, and a larger one is.
LEAST_TURN, MOST_TURN = math.radians(1), math.radians(15)
# A point within so many voxels of the map's nearest is the same, whose mean is of at most so many.
SAME, MOST_AVERAGED = 0.5, 32
# Sparse scans have too few planes to fix a pose. So a point is also drawn to its partner itself, by
# this many times the ratio of the two least variances there, up to this share of the weight. On a
# sharp plane that would only draw each ring to the last scan's.
ROUGH_HOLD, MOST_HOLD = 3.0, 0.08


class _Merged(NamedTuple):
    """The `view` of so many `scans`.

    `history` has for each of its points how many it is the mean of, and the last scan that saw it.
    """

    view: View
    history: Array
    scans: int

    @classmethod
    def of(
        cls,
        points: Array,
        centre: Array,
        voxel_size: float,
        shapes: Array | None,
        history: Array,
        scans: int,
    ) -> _Merged:
        rows = np.arange(len(points))
        surface = fit_surface(points, rows, voxel_size, shapes)
        surface = replace(surface, ground=with_opposite(surface.ground, voxel_size))
        view = View(
            Cloud(points, rows, centre, measure_range(points)), FreeSpace(None), voxel_size, surface
        )
        least, second, _ = surface.variances.T
        holds = np.minimum(ROUGH_HOLD * least / (second + 1e-12), MOST_HOLD)
        holds[surface.linear] = MOST_HOLD
        holds[surface.ground.members] = 0
        view.planes = np.column_stack([view.planes[:, :6], np.ones_like(holds), holds])
        return cls(view, history.take(surface.rows, axis=1), scans)

    def with_scan(self, scan: Array, pose: Array, oldest: int) -> _Merged:
        """Return it about the next scan, and without what no scan since the `oldest` has seen."""
        surface, size, history = self.view.surface, self.view.voxel_size, self.history.copy()
        shift = (pose[:3, 3] - self.view.cloud.centre).astype(np.float32)
        points, shapes = surface.points - shift, surface.shapes
        new = average_voxels(scan, size)[0] @ pose[:3, :3].T.astype(np.float32)
        found = surface.grid.nearest(new + shift, SAME * size)
        again, new, same = new[found >= 0], new[found < 0], found[found >= 0]
        counts = history[0, same] + 1
        history[0, same], history[1, same] = counts, self.scans
        points[same] += (again - points[same]) / np.minimum(counts, MOST_AVERAGED)[:, None]
        shapes[same[counts & (counts - 1) == 0]] = np.nan  # fitted again at each doubling
        kept, unknown = history[1] >= oldest, np.full((len(new), 7), np.nan, np.float32)
        return self.of(
            np.vstack([points.compress(kept, axis=0), new]),
            pose[:3, 3],
            size,
            np.vstack([shapes.compress(kept, axis=0), unknown]),
            np.hstack([history.compress(kept, axis=1), np.tile([[1], [self.scans]], len(new))]),
            self.scans + 1,
        )


class LocalMap:
    """At most `capacity` scans, the oldest first: their float32 `clouds`, and their `poses`."""

    def __init__(self, capacity: int | None = None) -> None:
        self.clouds: deque[Array] = deque(maxlen=capacity)
        self.poses: deque[Array] = deque(maxlen=capacity)
        self._count = 0
        self._merged: _Merged | None = None

    def __len__(self) -> int:
        return len(self.poses)

    def add(self, points: Array, pose: Array) -> None:
        """Take a scan in the LiDAR's frame."""
        self.clouds.append(points)
        self.poses.append(pose)
        self._count += 1

    def keep_near(self, pose: Array, reach: float) -> None:
        """Forget the oldest scans, up to the first that is within `reach` of a pose."""
        while self.poses and pose_gap(self.poses[0], pose)[0] > reach:
            self.clouds.popleft()
            self.poses.popleft()

    def view(self, voxel_size: float) -> View:
        """Return all of it in the poses' frame, as a target for `match`.

        Only the scans that have come since the last call are worked in, unless the size is new.
        """
        merged, oldest = self._merged, self._count - len(self)
        if merged is None or merged.view.voxel_size != voxel_size or merged.scans < oldest:
            merged = self._merged_anew(voxel_size)
        for number in range(merged.scans, self._count):
            merged = merged.with_scan(
                self.clouds[number - oldest], self.poses[number - oldest], oldest
            )
        self._merged = merged
        return merged.view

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

    def _merged_anew(self, voxel_size: float) -> _Merged:
        centre = self.poses[-1][:3, 3]
        poses = (shift_by(-centre) @ np.array(self.poses)).astype(np.float32)
        parts = list(map(apply, poses, self.clouds))[::-1]
        points, first, counts = average_voxels(np.vstack(parts), voxel_size)
        ages = np.searchsorted(np.cumsum([len(each) for each in parts]), first, side="right")
        return _Merged.of(
            points,
            centre,
            voxel_size,
            None,
            np.array([counts, self._count - 1 - ages]),
            self._count,
        )
