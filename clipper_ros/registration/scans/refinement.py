"""Point-to-plane ICP on two views, and the covariance of its pose.

The equations are for a shift and a turn about the target's centre, along the target's axes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import adjoint, apply, invert, lever
from clipper_ros.geometry.uncertain_pose import isotropic
from clipper_ros.kernels.equations import plane_rows, robust_weights
from clipper_ros.kernels.icp import FALLOFF, icp, icp_equations, icp_step

# How far, in voxels, each step looks for a partner.
QUICK = (3.0, 3.0, 2.0, 2.0, 1.5, 1.5)
ROUGH = (5.0, 4.0, 3.0, 2.0, 2.0, 1.5)
WIDE = (12.0, 12.0, 9.0, 9.0, 6.0, 6.0, 4.0, 4.0, *QUICK)
FINE = (3.0, 2.0, 1.5, *[1.0] * 10)
# Points off the ground and on it, for a quick look and for the final pose.
FEW, MANY = (500, 150), (2500, 1000)
# The final refinement ends at a step that moves the cloud by less than this many voxels.
SETTLED = 0.01
# Errors within a cube of this many voxels count as one, as they share normals and surfaces.
BLOCK = 8.0
# The sandwich estimate sees neither bias nor the choice of partners. This factor on the standard
# deviation covers them in simulation (benchmarks/covariance.py).
INFLATION = 2.5
# No pose is taken to be better than this many voxels, at the centre and at the cloud's radius.
FLOOR = 0.002


def refine_quickly(source: View, target: View, T: Array, radii: Sequence[float] = QUICK) -> Array:
    """Return `T` after a few steps on a sample of the smaller view."""
    if len(source.raised) > len(target.raised):
        return invert(refine_quickly(target, source, invert(T), radii))
    return draw_onto(_sample(source, target, T, FEW), target, T, radii)


def draw_onto(points: Array, target: View, T: Array, radii: Sequence[float]) -> Array:
    """Return the pose `T` of float32 `points` after a step for each of the `radii`."""
    reaches = np.multiply(radii, target.voxel_size)
    return icp(*target.surface.grid.index, target.planes, points, _as_pose(T), reaches)


def refine(source: View, target: View, T: Array) -> Array:
    """Return `T` once it has settled, with each view's points drawn to the other's planes."""
    if len(source.raised) > len(target.raised):
        return invert(refine(target, source, invert(T)))
    forward, backward = _sample(source, target, T, MANY), _sample(target, source, invert(T), MANY)
    reach = min(source.cloud.radius, target.cloud.radius)
    for radius in FINE:
        carry = np.eye(7)
        carry[:6, :6] = -adjoint(invert(T))  # what a step of T is as a step of its inverse
        equations = carry.T @ _equations(backward, source, invert(T), radius) @ carry
        before, T = T, icp_step(equations + _equations(forward, target, T, radius), _as_pose(T))
        moved = np.abs(T - before)[:3] @ (reach / 2, reach / 2, reach / 2, 1)
        if radius == FINE[-1] and moved.max() < SETTLED * source.voxel_size:
            break
    return T


def covariance(source: View, target: View, T: Array, about: Array) -> Array:
    """Return the 6×6 covariance of the position of the point `about` and of the rotation.

    `about` is in the target's centred frame. The estimate is a sandwich, H⁻¹ (Σ g gᵀ) H⁻¹, with
    one gradient g for each block of space, so that correlated errors are not counted as many.
    """
    voxel = source.voxel_size
    points = apply(T.astype(np.float32), _sample(source, target, T, MANY))
    found = target.surface.grid.nearest(points, FINE[-1] * voxel)
    points, planes = points[found >= 0], target.planes[found[found >= 0]]
    if len(points) < 12:
        return np.full((6, 6), np.nan)
    centre = points.mean(axis=0)
    points, planes[:, :3] = points - centre, planes[:, :3] - centre
    rows = plane_rows(points, planes)
    weighted = rows[:, :6].T * robust_weights(rows[:, 6], planes[:, 6], FALLOFF * FINE[-1] * voxel)
    block = np.unique(np.floor(points / (BLOCK * voxel)) @ (1, 2**16, 2**32), return_inverse=True)[
        1
    ]
    gradients = np.array([np.bincount(block, row * rows[:, 6]) for row in weighted])
    spread = np.linalg.solve(_damped(weighted @ rows[:, :6], 1e-9), gradients) * INFLATION
    floor = isotropic(FLOOR * voxel, FLOOR * voxel / source.cloud.radius)
    carry = lever(about - centre)
    result: Array = carry @ (spread @ spread.T + floor) @ carry.T
    return (result + result.T) / 2


def _sample(view: View, other: View, T_other_view: Array, counts: tuple[int, int]) -> Array:
    parts = zip((view.raised, view.level), counts, strict=True)
    chosen = [thin(view.near(part, other, T_other_view), count) for part, count in parts]
    return view.surface.points.take(np.concatenate(chosen), axis=0)


def _equations(points: Array, onto: View, T: Array, radius: float) -> Array:
    grid = onto.surface.grid.index
    return icp_equations(*grid, onto.planes, points, _as_pose(T), radius * onto.voxel_size)


def _as_pose(T: Array) -> Array:
    return np.ascontiguousarray(T, np.float64)


def _damped(information: Array, share: float) -> Array:
    blocks = information.diagonal().reshape(2, 3).sum(axis=1)
    return information + np.diag(np.repeat(share * blocks + 1e-12, 3))
