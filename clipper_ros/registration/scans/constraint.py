"""Whether the surfaces that two views share fix all six degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.features.view import View
from clipper_ros.kernels.equations import plane_rows
from clipper_ros.registration.pose import apply, from_parts, rotation_from_vector
from clipper_ros.registration.scans.evidence import (
    COS_SAME_NORMAL,
    FEW,
    MANY,
    OVERLAP,
    Evidence,
    weigh_evidence,
)

# Below this share, the pattern of the rings can pass for all the constraint there is. So the pose
# is then slid both ways along that motion, by this many voxels, to see whether anything objects.
WEAK_SHARE, SLIDE = 0.03, 8.0
# A turn that is less than this share of the motion is noise, and would only blur the slide.
SLIGHT_TURN = 0.2


@dataclass(frozen=True, eq=False)
class Constraint:
    """The motion that the shared surfaces resist least.

    Attributes:
        points: how many points squarely facing that motion would resist it as much.
        share: the same, as a share of all points on shared surfaces.
        motion: (6,) a shift and a turn, along the target's axes.
        slid: the evidence on the pose after that motion, if the share is weak.
    """

    points: float
    share: float
    motion: Array
    slid: tuple[Evidence, ...] = ()


def weakest_constraint(source: View, target: View, T: Array) -> Constraint:
    """Return the least eigenvalue of the point-to-plane information, and its eigenvector.

    Each point brings the product of its two views' rows, so that noise in the normals, which
    would pass for structure in a square, averages out.
    """
    own, partners = _shared_planes(source, target, T)
    if len(own) < 6:
        return Constraint(0.0, 0.0, np.eye(6)[0])
    centre = own[:, :3].mean(axis=0)
    arms = own[:, :3] - centre
    lever = np.sqrt((arms**2).sum() / len(arms))  # makes a turn comparable to a shift
    first, second = (plane_rows(arms / lever, side)[:, :6] for side in (own, partners))
    information = first.T @ second
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    points, motion = max(values[0], 0.0), vectors[:, 0]
    if np.linalg.norm(motion[3:]) < SLIGHT_TURN:
        motion[3:] = 0
    slid = []
    if points < WEAK_SHARE * len(own):
        for step in np.outer([1, -1], motion * SLIDE * source.voxel_size):
            turn = rotation_from_vector(step[3:] / lever)
            moved = from_parts(turn, step[:3] + centre - turn @ centre) @ T
            slid.append(weigh_evidence(source, target, moved, FEW))
    return Constraint(points, points / len(own), motion, tuple(slid))


def _shared_planes(source: View, target: View, T: Array) -> tuple[Array, Array]:
    """Return matched rows of the two views' planes, in the target's frame, with like normals."""
    positions = thin(source.near(np.flatnonzero(~source.surface.linear), target, T), 2 * MANY)
    own, T = source.planes.take(positions, axis=0), T.astype(np.float32)
    own[:, :3], own[:, 3:6] = apply(T, own[:, :3]), own[:, 3:6] @ T[:3, :3].T
    found = target.surface.grid.nearest(own[:, :3], OVERLAP * source.voxel_size)
    partners = target.planes.take(found, axis=0)
    cosines = dots(own[:, 3:6], partners[:, 3:6])
    own[:, 3:6] *= np.sign(cosines)[:, None]
    shared = (found >= 0) & ~target.surface.linear[found] & (np.abs(cosines) > COS_SAME_NORMAL)
    return own[shared], partners[shared]
