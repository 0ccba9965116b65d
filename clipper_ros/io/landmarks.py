"""Tables of landmarks, and of the pairs of rows that may be the same landmark."""

from __future__ import annotations

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array, as_rows
from clipper_ros.errors import InputError
from clipper_ros.io.clouds.formats import CLOUD_SUFFIXES, TEXT_SUFFIXES, read_cloud
from clipper_ros.io.files import PathLike, as_path, reading
from clipper_ros.io.tables.columns import POINT_COLUMNS, Columns
from clipper_ros.io.tables.reader import read_table

LANDMARK_COLUMNS = {
    "points": POINT_COLUMNS,
    "scaled-points": POINT_COLUMNS,
    "point-normals": Columns("x y z nx ny nz"),
    "lines": Columns("px py pz vx vy vz"),
    "planes": Columns("nx ny nz d"),
    "patches": Columns("nx ny nz cx cy cz area"),
}

_PAIR_COLUMNS = Columns("source target")


def read_landmarks(path: PathLike, kind: str) -> Array:
    """Return a table or `.npy` file in the columns of `kind`. Points may come as a cloud too."""
    columns = LANDMARK_COLUMNS[kind]
    is_cloud = as_path(path).suffix.lower() in {*CLOUD_SUFFIXES} - {*TEXT_SUFFIXES, ".npy"}
    if is_cloud and columns is POINT_COLUMNS:
        return read_cloud(path)
    with reading(path) as stream:
        if is_cloud:
            raise InputError(f"a cloud gives only points; for {kind}, list {columns.names}")
        return as_rows(read_table(stream, columns), "the table", None)


def read_pairs(path: PathLike) -> Array:
    """Return (k, 2) integers from a table of source and target rows, which count from 0."""
    with reading(path) as stream:
        pairs = read_table(stream, _PAIR_COLUMNS)
        limits.check_limit(len(pairs), limits.MAX_ASSOCIATIONS, "pairs", "keep the likeliest")
        is_index = (pairs >= 0) & (pairs < limits.MAX_POINTS) & (pairs == np.floor(pairs))
        if not is_index.all():
            raise InputError(
                f"{pairs[~is_index][0]:g} is not a row number; give whole numbers that count from "
                "0, with no thousands marks"
            )
        return pairs.astype(np.int64)
