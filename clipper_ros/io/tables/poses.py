"""Trajectories in the TUM and KITTI formats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array, as_rows, as_transform
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, reading, write_text
from clipper_ros.io.tables.columns import Columns
from clipper_ros.io.tables.reader import read_table

TUM_COLUMNS = Columns("timestamp x y z qx qy qz qw")
KITTI_COLUMNS = Columns("r11 r12 r13 x r21 r22 r23 y r31 r32 r33 z")

# Rounding to two decimals stays within this; other columns in a quaternion's place do not.
QUATERNION_NORM_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Trajectory:
    """(n, 4, 4) `poses`, each `T_world_body`, and their `stamps` in seconds if there are any."""

    poses: Array
    stamps: Array | None


def read_poses(path: PathLike) -> Trajectory:
    """Read a TUM or a KITTI trajectory; the header or the number of columns tells which."""
    with reading(path) as stream:
        rows = as_rows(read_table(stream, TUM_COLUMNS, KITTI_COLUMNS), "the table", None)
        poses = np.array([pose_from_row(row, f"pose {n}") for n, row in enumerate(rows)])
    return Trajectory(poses, rows[:, 0] if rows.shape[1] == len(TUM_COLUMNS) else None)


def pose_from_row(row: Array, name: str) -> Array:
    """Return the 4×4 transform in a KITTI row, or in a TUM row with or without its stamp."""
    from scipy.spatial.transform import Rotation

    pose = np.eye(4)
    if len(row) == len(KITTI_COLUMNS):
        pose[:3] = row.reshape(3, 4)
        return as_transform(pose, name)
    if not abs(np.hypot.reduce(row[-4:]) - 1) < QUATERNION_NORM_TOLERANCE:
        raise InputError(
            f"the quaternion of {name}, {row[-4:].tolist()}, is not of unit length; "
            "give x y z qx qy qz qw in that order"
        )
    pose[:3, :3], pose[:3, 3] = Rotation.from_quat(row[-4:]).as_matrix(), row[-7:-4]
    return pose


def write_tum(path: PathLike, stamps: Array, poses: Array) -> None:
    """Save (n, 4, 4) poses with their stamps in seconds as a TUM trajectory, atomically."""
    from scipy.spatial.transform import Rotation

    lines = []
    for stamp, pose in zip(stamps, poses, strict=True):
        values = (stamp, *pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat())
        lines.append(" ".join(f"{value:.9f}" for value in values) + "\n")
    write_text(path, "".join(lines))
