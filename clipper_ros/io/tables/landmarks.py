"""Tables of landmarks, and of the pairs of rows that may be the same landmark."""

from __future__ import annotations

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array, as_rows
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, reading
from clipper_ros.io.tables.columns import Columns
from clipper_ros.io.tables.reader import read_table

POINT_COLUMNS = Columns("x y z", allows_more=True)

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
    """Return the rows of a table of landmarks, in the columns of `LANDMARK_COLUMNS[kind]`."""
    with reading(path) as stream:
        return as_rows(read_table(stream, LANDMARK_COLUMNS[kind]), "the table", None)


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
