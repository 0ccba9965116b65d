"""Steps of point-to-plane ICP, each with its search for partners.

The equations are for a shift and a turn about the origin. A step turns about the source's origin.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.equations import add_point, plane_equations
from clipper_ros.kernels.grid import nearest, nearest_to
from clipper_ros.kernels.seam import (
    F32Matrix,
    F32Vector,
    F64Matrix,
    F64Vector,
    I32Matrix,
    compilable,
    kernel,
)

# Keeps a direction that the scene leaves free from running away.
DAMPING = 1e-4
# Weights fall off at this share of the radius of the search.
FALLOFF = 1 / 3


@compilable
def moved(T: Array, x: Any, y: Any, z: Any, w: float) -> tuple[Any, Any, Any]:
    """Return a point (`w` is 1) or a direction (`w` is 0) after `T`, in float32."""
    return (
        np.float32(T[0, 0] * x + T[0, 1] * y + T[0, 2] * z + T[0, 3] * w),
        np.float32(T[1, 0] * x + T[1, 1] * y + T[1, 2] * z + T[1, 3] * w),
        np.float32(T[2, 0] * x + T[2, 1] * y + T[2, 2] * z + T[2, 3] * w),
    )


def _icp_equations(
    points: Array,
    frame: Array,
    starts: Array,
    planes: Array,
    source: Array,
    T: Array,
    radius: float,
) -> Array:
    placed = np.column_stack(moved(T, source[:, 0], source[:, 1], source[:, 2], 1))
    found = nearest.plain(points, frame, starts, placed, radius)
    return np.asarray(plane_equations.plain(placed, planes, found, FALLOFF * radius))


@kernel(_icp_equations)
def icp_equations(
    points: F32Matrix,
    frame: F32Vector,
    starts: I32Matrix,
    planes: F32Matrix,
    source: F32Matrix,
    T: F64Matrix,
    radius: float,
) -> Array:
    """Return the `plane_equations` of `source`, moved by `T`, with its partners in a grid."""
    equations = np.zeros((7, 7))
    for i in range(len(source)):
        point = moved(T, source[i, 0], source[i, 1], source[i, 2], 1.0)
        j = nearest_to(points, frame, starts, point, np.float32(radius))
        if j >= 0:
            add_point(equations, point, planes, j, FALLOFF * radius)
    return equations


@compilable
def _stepped(equations: Array, T: Array) -> Array:
    system = equations.copy()
    for _ in range(2):  # the rows of the turn, then its columns, move to the source's origin
        for k in range(3):
            a, b = (k + 1) % 3, (k + 2) % 3
            for j in range(7):
                system[3 + k, j] += T[b, 3] * system[a, j] - T[a, 3] * system[b, j]
        system = system.T.copy()
    for k in (0, 3):
        damping = DAMPING * (system[k, k] + system[k + 1, k + 1] + system[k + 2, k + 2]) + 1e-12
        for j in range(k, k + 3):
            system[j, j] += damping
    for k in range(6):  # Gauss-Jordan, since Numba's own solver needs SciPy's LAPACK
        for i in range(6):
            factor = system[i, k] / system[k, k] * (i != k)
            for j in range(7):
                system[i, j] -= factor * system[k, j]
    step = [-system[k, 6] / system[k, k] for k in range(6)]
    angle = math.sqrt(step[3] ** 2 + step[4] ** 2 + step[5] ** 2) + 1e-30
    after, sin, cos = T.copy(), math.sin(angle) / angle, math.cos(angle)
    for j in range(3):  # Rodrigues' formula on each column
        along = (step[3] * T[0, j] + step[4] * T[1, j] + step[5] * T[2, j]) * (1 - cos) / angle**2
        for k in range(3):
            a, b = (k + 1) % 3, (k + 2) % 3
            across = step[3 + a] * T[b, j] - step[3 + b] * T[a, j]
            after[k, j] = cos * T[k, j] + sin * across + along * step[3 + k]
        after[j, 3] += step[j]
    return after


@kernel(_stepped)
def icp_step(equations: F64Matrix, T: F64Matrix) -> Array:
    """Return `T` after one damped Gauss-Newton step."""
    return _stepped(equations, T)


def _icp(
    points: Array, frame: Array, starts: Array, planes: Array, source: Array, T: Array, radii: Array
) -> Array:
    for radius in radii:
        T = _stepped(_icp_equations(points, frame, starts, planes, source, T, radius), T)
    return T


_equations = compilable(icp_equations.loops)


@kernel(_icp)
def icp(
    points: F32Matrix,
    frame: F32Vector,
    starts: I32Matrix,
    planes: F32Matrix,
    source: F32Matrix,
    T: F64Matrix,
    radii: F64Vector,
) -> Array:
    """Return `T` after one step for each of the `radii`."""
    pose = T.copy()
    for radius in radii:
        pose = _stepped(_equations(points, frame, starts, planes, source, pose, radius), pose)
    return pose
