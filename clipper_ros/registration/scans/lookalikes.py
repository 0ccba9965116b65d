"""Poses that could pass for a given one: shifts along the ground, and quarter and half turns.

Descriptors favour whichever of several symmetric poses keeps the sensor's ring pattern, so the
others may never be proposed. They are sought here, by correlating the two views' floor plans.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.view import View
from clipper_ros.registration.pose import apply, from_parts, invert

# A plan has this many cells a side. It spans this many radii of the smaller view, or more where a
# cell would be smaller than MIN_CELL voxels.
CELLS, SPAN, MIN_CELL = 128, 4.0, 1.5
# A peak is a look-alike with this share of the given pose's correlation.
SIMILAR = 0.5
# Cells around a peak that belong to it.
PEAK_RADIUS = 3
MAX_SHIFTS = 3
# A surface stands if the cosine between its normal and up is less than this.
STANDING = 0.7


def lookalikes(source: View, target: View, T: Array, *, box: bool) -> Iterator[Array]:
    """Yield other poses under which the views' floor plans match nearly as well as under `T`.

    In a `box`, such as a room, the dominant plane may be a wall, and there are half turns about
    all three sides. So it is also seen from the other two.
    """
    if source.cloud.radius < target.cloud.radius:
        yield from map(invert, lookalikes(target, source, invert(T), box=box))
        return
    ground = target.surface.ground.up.astype(np.float64)
    for up in [ground, *_sides(target, ground)] if box else [ground]:
        yield from _in_plan(source, target, T, up)


def _sides(view: View, up: Array) -> list[Array]:
    """Return the two directions, across `up` and each other, that most of a view's planes face."""
    across = _level_axes(up)[:2]
    headings = view.surface.normals[view.surface.flat] @ across.T @ (1, 1j)
    # Directions a quarter turn apart add up when their angles are multiplied by four.
    angle = np.angle((headings**4).sum()) / 4
    return [np.array([np.cos(a), np.sin(a)]) @ across for a in (angle, angle + np.pi / 2)]


def _in_plan(source: View, target: View, T: Array, up: Array) -> Iterator[Array]:
    cell = max(SPAN * target.cloud.radius / CELLS, MIN_CELL * target.voxel_size)
    T_plan_target = from_parts(_level_axes(up), np.zeros(3))
    fixed = np.fft.rfft2(_plan(target, T_plan_target, cell))
    moving = _plan(source, T_plan_target @ T, cell)
    own = 0.0
    for quarters in range(4):
        turned = np.fft.rfft2(np.rot90(moving, quarters))
        correlation = np.fft.fftshift(np.fft.irfft2(fixed * turned.conj()))
        if quarters == 0:
            own = _take_peak(correlation, CELLS // 2, CELLS // 2)
        for _ in range(1 if quarters else MAX_SHIFTS):
            row, column = divmod(int(correlation.argmax()), CELLS)
            if _take_peak(correlation, row, column) <= SIMILAR * own:
                break
            turn = np.linalg.matrix_power([[0, -1, 0], [1, 0, 0], [0, 0, 1]], quarters)
            shift = np.array([row - CELLS // 2, column - CELLS // 2, 0]) * cell
            yield invert(T_plan_target) @ from_parts(turn, shift) @ T_plan_target @ T


def _level_axes(up: Array) -> Array:
    """Return the rotation whose last row is `up`."""
    up = up / np.linalg.norm(up)
    first = np.cross(np.eye(3)[np.abs(up).argmin()], up)
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(up, first), up])


def _plan(view: View, T_plan_view: Array, cell: float) -> Array:
    """Return, for each cell, how much stands upright in it."""
    planes, T = view.planes, T_plan_view.astype(np.float32)
    rings = view.surface.linear & view.surface.ground.members
    standing = planes[(np.abs(planes[:, 3:6] @ T[2, :3]) < STANDING) & ~rings, :3]
    cells = np.floor(apply(T, standing)[:, :2] / cell + CELLS / 2).astype(np.int64)
    rows, columns = cells[((cells >= 0) & (cells < CELLS)).all(axis=1)].T
    return np.sqrt(np.bincount(rows * CELLS + columns, minlength=CELLS**2)).reshape(CELLS, CELLS)


def _take_peak(correlation: Array, row: int, column: int) -> float:
    """Return the value at a cell, and clear the cells around it."""
    height = float(correlation[row, column])
    rows, columns = (slice(max(k - PEAK_RADIUS, 0), k + PEAK_RADIUS + 1) for k in (row, column))
    correlation[rows, columns] = 0
    return height
