"""Tells from a sensor's own clouds whether it has moved, so that no clock has to be trusted."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import MIN_POINTS, clean, valid
from clipper_ros.features.grid import Grid
from clipper_ros.features.surface import sample_surface
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import apply, nudged, pose_gap
from clipper_ros.kernels.equations import plane_equations
from clipper_ros.kernels.voxels import average_voxels

# Kept of one sensor in one scene. More would cost memory and time, and gain no accuracy.
POINTS_PER_SCENE = 1_500_000
# More than an idling engine shakes a rig. A drift within this blurs all sensors' clouds alike.
STILL_SHIFT, STILL_ANGLE = 0.02, math.radians(0.2)
# A motion is noise unless it lowers the squared distances by this many times their variance.
SIGNIFICANCE = 40.0
# In voxels: how far a point looks for its partner, and the distance at which its weight fades.
PARTNER_RADIUS, ROBUST_SCALE = 1.5, 0.3
# A move too large for ICP shows in cells of this many voxels across. Only those with a few
# voxels count, since a sparse sensor hits the others by chance.
CELL, MIN_CELL_VOXELS = 3.0, 4
# It is another view if this share of one cloud's cells, and a few more, are empty in the other.
MAX_LOST, FEW_CELLS = 0.25, 5
# A motion that fewer points resist is held back, since a passer-by could feign it.
DAMPING_POINTS = 5.0
STEPS = 3


def valid_points(cloud: ArrayLike, sensor: str) -> Array:
    """Return a raw cloud without NaN, infinities, (0, 0, 0) and strays."""
    cleaned = valid(cloud, f"the cloud of {sensor}")
    return np.add(cleaned.points, cleaned.centre)


def is_usable(points: Array) -> bool:
    """Return whether valid points are enough to tell a motion from."""
    return len(points) >= MIN_POINTS and valid(points[:: len(points) // MIN_POINTS]).radius > 0


class Standstill:
    """The clouds of one sensor from one place. The first `capacity` are kept."""

    def __init__(self, capacity: int) -> None:
        self.clouds: list[Array] = []
        self._capacity = capacity

    def admits(self, points: Array) -> bool:
        """Return whether these valid points were seen from this place."""
        if not self.clouds:
            return True
        return bool(self._anchor and is_usable(points) and not self._anchor.has_moved(points))

    def add(self, points: Array) -> None:
        """Keep a cloud, thinned to its share of the scene."""
        if len(self.clouds) < self._capacity:
            share = POINTS_PER_SCENE // self._capacity
            if len(points) > share:
                # At random, since a stride would pick the same few beams from every cloud.
                rng = np.random.default_rng(len(self.clouds))
                points = points[rng.random(len(points)) < share / len(points)]
            self.clouds.append(points)

    def merged(self) -> Array:
        """Return the kept clouds as one."""
        return np.vstack(self.clouds)

    @cached_property
    def _anchor(self) -> _Anchor | None:
        return _Anchor(self.clouds[0]) if is_usable(self.clouds[0]) else None


class _Anchor:
    """The first cloud of a standstill, which later ones of the same sensor are held against."""

    def __init__(self, points: Array) -> None:
        self._cloud = cloud = clean(points)
        self._surface = surface = sample_surface(cloud, natural_size(cloud))
        trust = surface.flat.astype(np.float32)
        self._planes = np.hstack([surface.points, surface.normals, trust[:, None]])
        self._ground_level = surface.points[0] @ surface.ground.up - surface.ground.heights[0]
        self._cells = self._raised_cells(surface.points)

    def has_moved(self, points: Array) -> bool:
        centred = np.ascontiguousarray(points - self._cloud.centre, np.float32)
        voxels = average_voxels(centred, self._surface.voxel_size)[0]
        if self._is_another_view(voxels):
            return True
        T, significance = self._motion(voxels)
        shift, angle = pose_gap(T, np.eye(4))
        return significance > SIGNIFICANCE and (shift > STILL_SHIFT or angle > STILL_ANGLE)

    def _partners(self, points: Array) -> Array:
        return self._surface.grid.nearest(points, PARTNER_RADIUS * self._surface.voxel_size)

    def _raised_cells(self, voxels: Array) -> Array:
        """Return the well-filled cells off the ground, which looks the same from anywhere."""
        cells, _, counts = average_voxels(voxels, CELL * self._surface.voxel_size)
        heights = cells @ self._surface.ground.up - self._ground_level
        return cells[(counts >= MIN_CELL_VOXELS) & (np.abs(heights) > self._surface.voxel_size)]

    def _is_another_view(self, voxels: Array) -> bool:
        reach = CELL * self._surface.voxel_size
        sides = (self._raised_cells(voxels), self._surface.grid), (self._cells, Grid(voxels, reach))
        return any(
            np.count_nonzero(grid.nearest(cells, reach / 2) < 0) > MAX_LOST * len(cells) + FEW_CELLS
            for cells, grid in sides
        )

    def _motion(self, voxels: Array) -> tuple[Array, float]:
        """Return the pose after a few steps of point-to-plane ICP, and its chi-square."""
        T, scale = np.eye(4), ROBUST_SCALE * self._surface.voxel_size
        damping = DAMPING_POINTS * np.diag(np.repeat([1, self._cloud.radius**2], 3))
        motion = np.zeros(6)
        for _ in range(STEPS):
            moved = apply(T.astype(np.float32), voxels)
            equations = plane_equations(moved, self._planes, self._partners(moved), scale)
            step = -np.linalg.solve(equations[:6, :6] + damping, equations[:6, 6])
            T, motion = nudged(np.eye(4), step) @ T, motion + step
        # Normals have unit length, so the trace of the shifts' block is the sum of the weights.
        variance = equations[6, 6] / max(np.trace(equations[:3, :3]), 1) + 1e-12
        return T, float(motion @ equations[:6, :6] @ motion / variance)
