"""The joint refinement: the path, the mountings and the clocks that make all planes thinnest.

This is bundle adjustment on planes (Liu and Zhang, "BALM", RA-L 2021), in continuous time. The
planes are eliminated by the Schur complement.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.workflows.calibration.driving.planes import OnPlanes, find_planes
from clipper_ros.workflows.calibration.driving.rig import SKEW, UNKNOWNS, MovingRig
from clipper_ros.workflows.calibration.fusion import DELAY, LIMITS

# In ranges, and at least in metres, as range noise does not shrink with the room.
CELL, LEAST_CELL = 1 / 16, 0.6
# For each step, in cells: by how much two sensors may differ on a plane.
SLACKS = (0.08, 0.04, 0.02, 0.01, 0.004, 0.002, 0.002)
# Before this step, a skew that is within this of 0, or of 1 for timed points, is fixed there.
SKEW_STEP, NEAR_SKEW = 3, 0.25
# How far one step is trusted to go: in metres and radians; then in seconds, and for a skew.
TRUST = (0.5, 0.05, 0.1, 1.0)
# Errors count as one within so many seconds, and again within so many cells.
BLOCK_SECONDS, BLOCK_CELLS = 1.0, 6.0
# The sandwich estimate sees no error that the fit has taken up. This factor on the standard
# deviation covers that in simulation (benchmarks/calibration_drive.py).
INFLATION = 1.3
# Real errors last for many seconds. So the scatter between so many parts of a run counts in full,
# and not as that of their mean.
PARTS = 4
PLANES_AT_ONCE = 1500


@dataclass(frozen=True, eq=False)
class Adjusted:
    """Of each sensor: the 7×7 covariance of its mounting and delay, and how its points fit.

    Attributes:
        on_planes, on_shared: the share of its points that lie on planes, and on the target's.
    """

    covariances: Array
    on_planes: Array
    on_shared: Array


def adjust(rig: MovingRig, scene_range: float) -> Adjusted:
    """Move a rig's unknowns, which must be right to about a tenth of a cell, to their optimum."""
    cell = max(CELL * scene_range, LEAST_CELL)
    trust = np.r_[np.repeat(TRUST[:2], 3), TRUST[2:]]
    trust = np.r_[np.tile(trust[:6], len(rig.path.times)), np.tile(trust, len(rig.sensors))]
    is_free = np.ones(len(trust), bool)
    is_free[rig.first_unknown : rig.first_unknown + SKEW] = False
    for number, slack in enumerate(SLACKS):
        if number == SKEW_STEP:
            is_free[rig.first_unknown + SKEW :: UNKNOWNS] = _fix_skews(rig)
        equations = _NormalEquations(rig, cell, slack * cell)
        damped = (equations.hessian + np.diag(trust**-2))[np.ix_(is_free, is_free)]
        step = np.zeros(len(trust))
        step[is_free] = -np.linalg.solve(damped, equations.gradient[is_free])
        rig.move(step)
    wanted = np.eye(len(trust), UNKNOWNS * len(rig.sensors), -rig.first_unknown)
    influence = np.zeros(wanted.shape)
    influence[is_free] = np.linalg.solve(damped, wanted[is_free])
    by_place, by_time, by_part = equations.sandwiches(influence, step)
    covariance = INFLATION**2 * (wanted.T @ influence + by_place + by_time) / 3
    own = [slice(k * UNKNOWNS, k * UNKNOWNS + SKEW) for k in range(len(rig.sensors))]
    planes, totals = equations.planes, np.bincount(rig.sensor_of)
    owners = rig.sensor_of[equations.rows]
    return Adjusted(
        np.array([_honest(covariance[k, k]) + (PARTS - 1) * by_part[k, k] for k in own]),
        np.bincount(owners, None, len(totals)) / totals,
        np.bincount(owners, planes.is_shared, len(totals)) / totals,
    )


def _honest(covariance: Array) -> Array:
    """Leave a delay wholly open if it is poorly known: the path's noise feigns what is known."""
    if covariance[DELAY, DELAY] <= (LIMITS[DELAY] / 2) ** 2:
        return covariance
    along = covariance[DELAY] / covariance[DELAY, DELAY]
    return np.asarray(covariance + np.outer(along, along))


def _fix_skews(rig: MovingRig) -> list[bool]:
    """Return which skews stay unknown. A cloud may be deskewed already, and keep its times."""
    is_free = []
    for sensor in rig.sensors:
        usual = float(sensor.sweeps[0].is_timed and sensor.skew > 0.5)
        is_free.append(not sensor.sweeps[0].is_timed and abs(sensor.skew) > NEAR_SKEW)
        sensor.skew = sensor.skew if is_free[-1] else usual
    rig.move(np.zeros(rig.first_unknown + UNKNOWNS * len(rig.sensors)))
    return is_free


class _NormalEquations:
    """The normal equations of the distances from points to their planes, which are free to move."""

    def __init__(self, rig: MovingRig, cell: float, slack: float) -> None:
        from scipy import sparse

        used = np.flatnonzero(rig.is_on_path[rig.slice_of])
        points, arms = (each.take(used, axis=0) for each in rig.in_world())
        rays = arms / np.sqrt(dots(arms, arms) + 1e-12)[:, None]
        self.planes = planes = find_planes(points, rays, rig.sensor_of[used], cell, slack)
        self.rows, count = used[planes.rows], len(planes.rows)
        slices, root = rig.slice_of[self.rows], np.sqrt(planes.weights)[:, None]
        slopes = np.hstack([planes.normals, np.cross(arms.take(planes.rows, 0), planes.normals)])
        layout = (root * slopes)[:, None], slices, np.arange(count + 1)
        self._by_slices = sparse.bsr_matrix(layout, (count, 6 * len(rig.times))).tocsr()
        self._basis, self._jacobian = _orthonormal_basis(planes, root), rig.jacobian()
        self._errors = self._off_planes(root[:, 0] * planes.coordinates[:, 0])
        places = np.floor(points.take(planes.rows, 0) / (BLOCK_CELLS * cell)) @ (1, 2**16, 2**32)
        times = rig.times[slices] - rig.path.times[0]
        self._blocks = places, np.floor(times / BLOCK_SECONDS)
        self._parts = np.clip(np.floor(PARTS * times / np.ptp(rig.path.times)), 0, PARTS - 1)

        transposed = self._by_slices.T.tocsr()
        self.gradient = self._jacobian.T @ (transposed @ self._errors)
        own = (transposed @ self._by_slices).astype(np.float64)
        self.hessian = (self._jacobian.T @ own @ self._jacobian).toarray()
        coupling = self._basis.T.tocsr() @ self._by_slices
        for first in range(0, 3 * planes.count, 3 * PLANES_AT_ONCE):
            part = (coupling[first : first + 3 * PLANES_AT_ONCE] @ self._jacobian).toarray()
            self.hessian -= part.T @ part

    def sandwiches(self, influence: Array, step: Array) -> list[Array]:
        """Return the covariances that the errors after a `step` show: by place, time and part."""
        effects = self._off_planes(self._by_slices @ (self._jacobian @ np.c_[step, influence]))
        pulls = effects[:, 1:] * (self._errors + effects[:, 0])[:, None]
        covariances = []
        for keys in (*self._blocks, self._parts):
            block = np.unique(keys, return_inverse=True)[1]
            sums = np.array([np.bincount(block, column) for column in pulls.T])
            covariances.append(sums @ sums.T)
        return covariances

    def _off_planes(self, values: Array) -> Array:
        """Return what is left of weighted distances once each plane has moved to suit them."""
        return np.asarray(values - self._basis @ (self._basis.T @ values))


def _orthonormal_basis(planes: OnPlanes, root: Array) -> Any:
    """Return three sparse columns for each plane, which span what its shift and tilt explain."""
    from scipy import sparse

    count, ids = len(planes.ids), planes.ids
    columns: list[Array] = []
    for raw in (np.ones(count, np.float32), *planes.coordinates[:, 1:].T):
        column = raw * root[:, 0]
        for earlier in columns:
            column -= earlier * np.bincount(ids, earlier * column).astype(np.float32)[ids]
        lengths = np.sqrt(np.bincount(ids, column**2) + 1e-12).astype(np.float32)
        columns.append(column / lengths[ids])
    layout = np.column_stack(columns)[:, None], ids, np.arange(count + 1)
    return sparse.bsr_matrix(layout, (count, 3 * planes.count)).tocsr()
