"""Between landmark messages and the rows that `align` takes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
from geometry_msgs.msg import Point, Vector3
from shape_msgs.msg import Plane

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.msg import Associations, Landmarks, Line, Patch
from clipper_ros.ros.conversions import to_points, xyz_of

POINTS, LINES = Associations.POINTS, Associations.LINES
PLANES, PATCHES = Associations.PLANES, Associations.PATCHES
ROW_WIDTHS = {POINTS: 3, LINES: 6, PLANES: 4, PATCHES: 7}


def rows_of(view: Landmarks) -> dict[int, Array]:
    """Return the rows of each kind, empty ones too."""
    rows = {
        POINTS: [xyz_of(point) for point in view.points],
        LINES: [(*xyz_of(line.point), *xyz_of(line.direction)) for line in view.lines],
        PLANES: [plane.coef for plane in view.planes],
        PATCHES: [(*xyz_of(one.normal), *xyz_of(one.centroid), one.area) for one in view.patches],
    }
    return {
        kind: np.array(rows[kind], np.float64).reshape(-1, width)
        for kind, width in ROW_WIDTHS.items()
    }


def to_landmarks(rows: Mapping[int, Array]) -> Landmarks:
    """Return rows by kind as a message, its header left empty."""
    points, lines, planes, patches = (
        np.asarray(rows.get(kind, ()), np.float64).reshape(-1, width)
        for kind, width in ROW_WIDTHS.items()
    )
    return Landmarks(
        points=to_points(points),
        lines=[
            Line(point=Point(x=x, y=y, z=z), direction=Vector3(x=u, y=v, z=w))
            for x, y, z, u, v, w in lines.tolist()
        ],
        planes=[Plane(coef=row) for row in planes.tolist()],
        patches=[
            Patch(normal=Vector3(x=u, y=v, z=w), centroid=Point(x=x, y=y, z=z), area=area)
            for u, v, w, x, y, z, area in patches.tolist()
        ],
    )


def pairs_of(entries: Iterable[Associations]) -> dict[int, Array]:
    """Return (k, 2) pairs for each kind that has an entry. Entries of one kind add up."""
    pairs: dict[int, Array] = {}
    for entry in entries:
        if entry.kind not in ROW_WIDTHS:
            raise InputError(f"associations have the kind {entry.kind}; use one of their constants")
        if len(entry.source) != len(entry.target):
            raise InputError(
                f"associations list {len(entry.source)} source and {len(entry.target)} target "
                "indices; give one of each for every pair"
            )
        new = np.array([entry.source, entry.target], np.int64).T
        pairs[entry.kind] = np.vstack([pairs[entry.kind], new]) if entry.kind in pairs else new
    return pairs


def positions_of(kind: int, rows: Array) -> Array:
    """Return one point on each landmark, to draw it by. A plane's is that nearest the origin."""
    if kind == PLANES:
        normals = rows[:, :3]
        return -normals * rows[:, 3:] / (normals**2).sum(axis=1, keepdims=True)
    return rows[:, 3:6] if kind == PATCHES else rows[:, :3]
