"""`Submap`, the node of a map, and how a run of keyframes becomes one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.odometry.keyframes import VOXEL, Keyframe
from clipper_ros.odometry.local_map import ENOUGH_POINTS, LocalMap

# A run of keyframes ends after this many ranges of driving, or at this many of them.
STRIDE, MAX_KEYFRAMES = 0.5, 24
# Twice the voxels that `register` works with. At 7 bytes each, this bounds the memory.
MAX_SUBMAP_POINTS = 16_000
# The mean of a random walk to both sides has this share of the variance at one end.
BLUR_SHARE = 1 / 6


@dataclass(frozen=True, eq=False, kw_only=True)
class SubmapCloud:
    """The points of a submap.

    Attributes:
        packed, unit: the points as 16-bit multiples of `unit` metres.
        origins, seen_from: where the LiDAR stood, and for each point the row at which it did.
        blur: 6×6 covariance of where the odometry has put the points, on average.
    """

    packed: Array
    unit: float
    origins: Array
    seen_from: Array
    blur: Array

    def points(self) -> Array:
        """Return them as (n, 3) float32."""
        return self.packed * np.float32(self.unit)


# What is kept of a revisit that adds nothing. No other cloud has a unit of 0.
HOLLOW = SubmapCloud(
    packed=np.empty((0, 3), np.int16),
    unit=0.0,
    origins=np.zeros((1, 3)),
    seen_from=np.empty(0, np.uint8),
    blur=np.zeros((6, 6)),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Submap(Keyframe):
    """The middle keyframe of a run, with the points of all in its frame, so rays start near 0.

    Its `range` is the median of the run's. `read` gives the points, from memory or from a file.
    """

    read: Callable[[], SubmapCloud]

    def points(self) -> Array:
        """Return the (n, 3) points."""
        return self.read().points()


class SubmapBuilder:
    """The run of keyframes that is still open."""

    def __init__(self) -> None:
        self._run: list[Keyframe] = []
        self._scans = LocalMap()
        self._began_at = 0.0

    def add(self, keyframe: Keyframe, points: Array) -> Submap | None:
        """Take a keyframe with its thinned points. Return the submap that it completes, if any."""
        self._run.append(keyframe)
        self._scans.add(points, keyframe.pose)
        driven = keyframe.odometer.distance - self._began_at
        is_full = driven >= STRIDE * self._range() or len(self._run) >= MAX_KEYFRAMES
        return self.close() if is_full else None

    def close(self) -> Submap | None:
        """Return the submap of the run so far, unless that is empty, and begin the next."""
        if not self._run:
            return None
        scene_range, middle = self._range(), len(self._run) // 2
        cloud = self._merge(middle, scene_range)
        odometer = replace(self._run[middle].odometer, range=scene_range)
        centre = replace(self._run[middle], range=scene_range, odometer=odometer)
        self._began_at, self._run, self._scans = self._run[-1].odometer.distance, [], LocalMap()
        return Submap(**vars(centre), read=lambda: cloud)

    def _merge(self, middle: int, scene_range: float) -> SubmapCloud:
        """Merge just enough of the nearest scans, so that dense ones are not blurred."""
        run, centre = self._run, self._run[middle]
        positions = apply(invert(centre.pose), np.array([each.position for each in run]))
        near = np.flatnonzero(np.linalg.norm(positions, axis=1) <= STRIDE * scene_range)
        rows = sorted(near.tolist(), key=lambda row: abs(run[row].id - centre.id))
        ends = np.cumsum([len(self._scans.clouds[row]) for row in rows])
        rows = rows[: np.searchsorted(ends, ENOUGH_POINTS) + 1]
        merged = np.vstack(self._scans.seen_from(middle, rows, centre.range))
        points, first = _thin(merged, VOXEL * scene_range)
        unit = float(np.abs(points).max()) / np.iinfo(np.int16).max
        farthest = centre.odometer.noise.step(centre.pose, run[rows[-1]].pose, scene_range)
        return SubmapCloud(
            packed=np.round(points / unit).astype(np.int16),
            unit=unit,
            origins=positions[rows],
            seen_from=np.searchsorted(ends, first, side="right").astype(np.uint8),
            blur=BLUR_SHARE * farthest.covariance,
        )

    def _range(self) -> float:
        return float(np.median([keyframe.range for keyframe in self._run]))


def _thin(points: Array, voxel_size: float) -> tuple[Array, Array]:
    """Return the means of the voxels, and the first point of each."""
    while len((voxels := average_voxels(points, voxel_size))[0]) > MAX_SUBMAP_POINTS:
        voxel_size *= max(np.sqrt(len(voxels[0]) / MAX_SUBMAP_POINTS), 1.05)
    return voxels[:2]
