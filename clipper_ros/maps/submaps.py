"""Merges runs of keyframes into submaps, which are what is compared and registered."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps.sharpening import Sharpener
from clipper_ros.odometry.keyframes import VOXEL, Keyframe
from clipper_ros.odometry.noise import step_covariance

# A run of keyframes ends after this many ranges of driving, or at this many of them.
STRIDE, MAX_KEYFRAMES = 0.5, 24
# Merging stops at this many points, so dense scans are not blurred by their odometry.
ENOUGH_POINTS = 40_000
# Twice the voxels that `register` works with. At 7 bytes each, this bounds the memory.
MAX_POINTS = 16_000
# The mean of a random walk to both sides has this share of the variance at one end.
BLUR_SHARE = 1 / 6


@dataclass(frozen=True, eq=False, kw_only=True)
class Submap:
    """A run of keyframes in the frame of its middle one, so that the rays still start near 0.

    Attributes:
        anchor: that keyframe.
        range: the median of the run's.
        blur: 6×6 covariance of where the odometry has put the points, on average.
        packed, unit: the points as 16-bit multiples of `unit` metres.
        origins, seen_from: where the LiDAR stood, and for each point the row at which it did.
    """

    anchor: Keyframe
    range: float
    blur: Array
    packed: Array
    unit: float
    origins: Array
    seen_from: Array

    @cached_property
    def signature(self) -> Array:
        """What `appearance.similarity` compares."""
        from clipper_ros.workflows.loop_closure import appearance

        level = self.points() @ self.anchor.pose[:3, :3].T.astype(np.float32)
        return appearance.describe(level, self.range)

    def points(self) -> Array:
        """Return the (n, 3) points."""
        return self.packed * np.float32(self.unit)


class SubmapBuilder:
    """The run of keyframes that is still open."""

    def __init__(self, drift: float) -> None:
        self._drift = drift
        self._run: list[tuple[Keyframe, Array]] = []
        self._began_at = 0.0

    def add(self, keyframe: Keyframe, points: Array) -> Submap | None:
        """Take a keyframe with its thinned points. Return the submap that it completes, if any."""
        self._run.append((keyframe, points))
        driven = keyframe.odometer.distance - self._began_at
        is_full = driven >= STRIDE * self._range() or len(self._run) >= MAX_KEYFRAMES
        return self.close() if is_full else None

    def close(self) -> Submap | None:
        """Return the submap of the run so far, unless that is empty, and begin the next."""
        if not self._run:
            return None
        scene_range, run, self._run = self._range(), self._run, []
        self._began_at = float(run[-1][0].odometer.distance)
        anchor = run[len(run) // 2][0]
        used, parts = _merge(run, anchor, STRIDE * scene_range)
        points, first = _thin(np.vstack(parts), VOXEL * scene_range)
        ends = np.cumsum([len(part) for part in parts])
        unit = float(np.abs(points).max()) / np.iinfo(np.int16).max
        return Submap(
            anchor=anchor,
            range=scene_range,
            blur=BLUR_SHARE * step_covariance(anchor.pose, used[-1].pose, scene_range, self._drift),
            packed=np.round(points / unit).astype(np.int16),
            unit=unit,
            origins=apply(invert(anchor.pose), np.array([each.position for each in used])),
            seen_from=np.searchsorted(ends, first, side="right").astype(np.uint8),
        )

    def _range(self) -> float:
        return float(np.median([keyframe.range for keyframe, _ in self._run]))


def _merge(
    run: list[tuple[Keyframe, Array]], anchor: Keyframe, reach: float
) -> tuple[list[Keyframe], list[Array]]:
    """Return enough of the nearest keyframes within `reach`, and their points."""
    parts: list[Array] = []
    used, T_anchor_odom = [], invert(anchor.pose)
    near = [each for each in run if np.linalg.norm(each[0].position - anchor.position) <= reach]
    sharpener = None
    for keyframe, points in sorted(near, key=lambda each: abs(each[0].id - anchor.id)):
        T = T_anchor_odom @ keyframe.pose
        if parts:
            sharpener = sharpener or Sharpener(parts[0], anchor.range)
            T = sharpener.corrected(points, T)
        used.append(keyframe)
        parts.append(apply(T.astype(np.float32), points))
        if sum(map(len, parts)) >= ENOUGH_POINTS:
            break
    return used, parts


def _thin(points: Array, voxel_size: float) -> tuple[Array, Array]:
    """Return the means of the voxels, and the first point of each."""
    while len((voxels := average_voxels(points, voxel_size))[0]) > MAX_POINTS:
        voxel_size *= max(np.sqrt(len(voxels[0]) / MAX_POINTS), 1.05)
    return voxels[:2]
