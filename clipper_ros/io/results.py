"""One pose from a file, be it a table, a line of KITTI's or a result of ours."""

from __future__ import annotations

import re
from typing import BinaryIO

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array, as_rows, as_transform
from clipper_ros.errors import InputError
from clipper_ros.io.documents import check_version, parse_yaml
from clipper_ros.io.files import PathLike, as_path, reading
from clipper_ros.io.tables import poses
from clipper_ros.io.tables.cells import Layout, parse_rows
from clipper_ros.io.tables.reader import read_table
from clipper_ros.io.text import as_text, read_document

FORMAT_VERSION = 1

_POSE_KEY = "T_target_source"
_POSE_TABLES = (
    *(poses.MATRIX_ROW_COLUMNS, poses.BARE_COLUMNS, poses.TUM_COLUMNS),
    *(poses.KITTI_COLUMNS, poses.MATRIX_COLUMNS),
)
# The LiDAR's pose in the camera's frame, among the lines of KITTI's calib.txt.
_KITTI_TR = re.compile(r"^\s*Tr(?:_velo_to_cam|_velo_cam)?[:\s](.*)$", re.MULTILINE | re.I)


def read_transform(path: PathLike) -> Array:
    """Return the one pose in a file: a matrix, a trajectory's row, KITTI's Tr or a result."""
    suffix = as_path(path).suffix.lower()
    with reading(path) as stream:
        if suffix in (".json", ".yaml", ".yml"):
            return _stored_pose(read_document(stream, limits.MAX_DOCUMENT_BYTES))
        if suffix != ".npy" and (tr := _KITTI_TR.search(_start(stream))):
            layout = Layout(None, "," if "," in tr[1] else ".", 12, tuple(range(12)))
            line = tr.string.count("\n", 0, tr.start(1)) + 1
            return poses.pose_from_row(parse_rows([tr[1].strip() or "?"], line, layout)[0], "Tr")
        stream.seek(0)
        rows = as_rows(read_table(stream, *_POSE_TABLES), "the pose", None)
        if rows.shape == (4, 4):
            return as_transform(rows, "the matrix")
        if rows.shape not in ((3, 4), (1, 7), (1, 8), (1, 12), (1, 16)):
            raise InputError(f"it holds {len(rows)} rows; give a 4x4 matrix or a single pose")
        return poses.pose_from_row(rows.ravel(), "the pose")


def _start(stream: BinaryIO) -> str:
    with as_text(stream) as text:
        return text.read(limits.MAX_HEADER_BYTES)


def _stored_pose(text: str) -> Array:
    document = parse_yaml(text)
    if "format_version" in document:
        check_version(document, FORMAT_VERSION)
    if _POSE_KEY not in document:
        raise InputError(f"it has no {_POSE_KEY}; its keys are {', '.join(document)[:200]}")
    try:
        matrix = np.array([[float(v) for v in row] for row in document[_POSE_KEY]])
    except (TypeError, ValueError):
        raise InputError(f"its {_POSE_KEY} is no pose; give four rows of four numbers") from None
    return as_transform(matrix, _POSE_KEY)
