"""Trajectories as TUM, KITTI, KITTI-360, EuRoC, HBA and BALM write them."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from clipper_ros.arrays import Array, as_transform
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import from_euler, from_quaternion, to_quaternion
from clipper_ros.io.files import PathLike, as_path, reading
from clipper_ros.io.saving import write_text
from clipper_ros.io.skips import BAD_POSES, Skips
from clipper_ros.io.stamps import dated_as_seconds, in_seconds
from clipper_ros.io.tables.columns import Columns
from clipper_ros.io.tables.reader import Table, read_any_of

POSE_FIELDS = ("x", "y", "z", "roll", "pitch", "yaw")
BARE_COLUMNS = Columns("x y z qx qy qz qw")
TUM_COLUMNS = Columns(f"timestamp {BARE_COLUMNS.names}")
KITTI_COLUMNS = Columns("r11 r12 r13 x r21 r22 r23 y r31 r32 r33 z")
MATRIX_COLUMNS = Columns(f"{KITTI_COLUMNS.names} r41 r42 r43 r44")
MATRIX_ROW_COLUMNS = Columns("r1 r2 r3 t")
_SPLIT_STAMP = Columns(f"sec nsec {BARE_COLUMNS.names}", needs_header=True)
_LED_MATRICES = [Columns(f"timestamp {each.names}") for each in (KITTI_COLUMNS, MATRIX_COLUMNS)]
_LAYOUTS = (
    *(TUM_COLUMNS, KITTI_COLUMNS, BARE_COLUMNS, MATRIX_COLUMNS, MATRIX_ROW_COLUMNS),
    *(_SPLIT_STAMP, *_LED_MATRICES),
)

# Rounding to two decimals stays within this; other columns in a quaternion's place do not.
QUATERNION_NORM_TOLERANCE = 0.02
# Whole numbers below this in front of a matrix count frames, as in KITTI-360.
MAX_FRAME = 10**7


@dataclass(frozen=True, eq=False)
class PoseTable:
    """(n, 4, 4) `poses`, each `T_world_body`, or NaN where one was skipped.

    Attributes:
        stamps: in seconds, if there are any.
        frames: the numbers of their scans, if the file has those instead.
        w_first: how the quaternions were read, if there are any and no header names their order.
    """

    poses: Array
    stamps: Array | None
    frames: Array | None = None
    w_first: bool | None = None


def read_poses(
    path: PathLike, *, w_first: bool | None = None, skips: Skips | None = None
) -> PoseTable:
    """Read a trajectory. The header or the number of columns tells its layout.

    With no header w comes last, except in HBA's `.json`, unless `w_first` says otherwise. Given
    `skips`, bad lines are left out as long as they are the fewer.
    """
    damaged: list[str] = []
    with reading(path) as stream:
        table = read_any_of(_with_seconds(stream), _LAYOUTS, damaged)
        rows, stamps = _split(table)
        if table.header or rows.shape[1] != len(BARE_COLUMNS):
            w_first = None
        elif w_first is None:
            w_first = table.columns is BARE_COLUMNS and as_path(path).suffix == ".json"
        poses, faults = _poses(rows[:, [0, 1, 2, 4, 5, 6, 3]] if w_first else rows, stamps)
        if faults and (skips is None or 2 * len(faults) >= len(poses)):
            raise InputError((damaged or faults)[0])
    if skips:
        for fault in faults:
            skips.add(BAD_POSES, f"{path}: {fault}")
    if stamps is None or table.columns is _SPLIT_STAMP:
        return PoseTable(poses, stamps, w_first=w_first)
    known = stamps[np.isfinite(stamps)]
    counts_frames = (known == np.round(known)).all() and known.max() < MAX_FRAME
    if counts_frames and table.columns in _LED_MATRICES and not table.header:
        return PoseTable(poses, None, frames=stamps)
    unit = table.columns.time_unit(table.header)
    return PoseTable(poses, stamps * unit if unit else in_seconds(stamps), w_first=w_first)


def pose_from_row(row: Array, name: str) -> Array:
    """Return the 4×4 transform in a row of 12 or 16, or in a TUM row with or without its stamp."""
    if not np.isfinite(row).all():
        raise InputError(f"{name} is incomplete, or holds NaN or infinity; mend or remove it")
    if len(row) >= len(KITTI_COLUMNS):
        pose = np.eye(4)
        pose[: len(row) // 4] = row.reshape(-1, 4)
        return as_transform(pose, name)
    if not abs(np.hypot.reduce(row[-4:]) - 1) < QUATERNION_NORM_TOLERANCE:
        raise InputError(
            f"the quaternion of {name}, {row[-4:].tolist()}, is not of unit length; "
            "give x y z qx qy qz qw in that order"
        )
    return from_quaternion(row[-7:])


def pose_matrix(pose: Sequence[float], name: str) -> Array:
    """Return the 4×4 transform of the `POSE_FIELDS`. Errors call it `name`."""
    if not all(map(math.isfinite, pose)):
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    if max(map(abs, pose[3:])) > 2 * math.pi + 0.01:
        raise InputError(f"the angles of {name} exceed a full turn; give them in radians")
    return from_euler(pose)


def _with_seconds(stream: BinaryIO) -> BinaryIO:
    """Return a table whose lines begin with a date, as an INS writes them, with seconds instead."""
    is_dated = re.search(rb"^(\xef\xbb\xbf)?20\d\d-\d\d-\d\d", stream.read(1024), re.MULTILINE)
    stream.seek(0)
    if not is_dated:
        return stream
    lines = stream.read().decode("utf-8-sig", errors="replace").splitlines()
    return io.BytesIO("\n".join(dated_as_seconds(lines)).encode())


def _split(table: Table) -> tuple[Array, Array | None]:
    """Return a row for each pose, and the column that says when it was, if there is one."""
    rows = table.rows
    if table.columns is _SPLIT_STAMP:
        return rows[:, 2:], rows[:, 0] + rows[:, 1] / 1e9
    if table.columns.names.startswith("timestamp"):
        return rows[:, 1:], rows[:, 0]
    if times := [name for name in table.header if re.search("time|stamp|sec", name, re.I)]:
        raise InputError(f"the column {times[0]!r} is not understood; name the time 'timestamp'")
    if table.columns is not MATRIX_ROW_COLUMNS:
        return rows, None
    # BALM writes four lines a pose, with the time in place of the last 1.
    matrices = np.append(rows, np.full(-rows.size % 16, np.nan)).reshape(-1, 16)
    stamps = matrices[:, -1].copy()
    matrices[:, -1] = 1
    return matrices, stamps if len(np.unique(stamps[np.isfinite(stamps)])) > 1 else None


def _poses(rows: Array, stamps: Array | None) -> tuple[Array, list[str]]:
    poses, faults = np.full((len(rows), 4, 4), np.nan), []
    for number, row in enumerate(rows):
        try:
            is_timed = stamps is None or np.isfinite(stamps[number])
            poses[number] = pose_from_row(row if is_timed else row + np.nan, f"pose {number}")
        except InputError as error:
            faults.append(str(error))
    return poses, faults


def write_tum(path: PathLike, stamps: Array, poses: Array) -> None:
    """Save (n, 4, 4) poses with their stamps in seconds as a TUM trajectory, atomically."""
    lines = (f"{stamp:.9f} {pose_text(T)}\n" for stamp, T in zip(stamps, poses, strict=True))
    write_text(path, "".join(lines))


def pose_text(T: Array) -> str:
    """Return x y z qx qy qz qw."""
    return " ".join(f"{value:.9f}" for value in to_quaternion(T))
