"""Edge weights between associations of landmarks that have an anchor and an axis.

The axis is the normal of a surface or the direction of a line, and zero for a bare point. Kinds
differ only in how far the anchor may slide between the views, along the axis and across it. So one
kernel serves planes, patches, lines, points with normals, and any two of them together.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.mirror import LANES, needed_columns
from clipper_ros.kernels.points import length
from clipper_ros.kernels.score import weight
from clipper_ros.kernels.seam import F32Matrix, U8Matrix, compilable, inline, kernel

# Gathering pays up to one column in this many.
_FEW = 4
# The cheap tests leave this much room for rounding.
_SPARE = np.float32(1.001)


class Node(NamedTuple):
    """An association: one column of a table, whose rows come in this order."""

    source: Any  # six rows: anchor, then axis
    target: Any
    source_id: Any
    target_id: Any
    along: Any  # variance between the views of the anchor, along the axis
    across: Any  # the same, across the axis
    tilt: Any  # variance between the views of the axis
    fold: Any  # -1 where the sign of the axis is arbitrary, else 1
    distance_limit: Any  # (ε / σ)² for distances
    angle_limit: Any  # (ε / σ)² for the angle
    falloff: Any  # 1/2, or 0 for binary weights


class Measures(NamedTuple):
    """What a rigid motion keeps of landmarks i and j, whose anchors are a step d apart."""

    cos: Any  # of the angle between the axes
    sin: Any
    height_i: Any  # d along the axis of i: the distance of j from the plane of i
    height_j: Any
    radius_i: Any  # d across the axis of i: the distance of j from the line of i
    radius_j: Any
    skew: Any  # sin × the distance between the two lines
    span: Any  # ‖d‖²


@inline
def _node(t: Array, k: Any) -> Node:
    source = (t[0, k], t[1, k], t[2, k], t[3, k], t[4, k], t[5, k])
    target = (t[6, k], t[7, k], t[8, k], t[9, k], t[10, k], t[11, k])
    return Node(
        source, target, t[12, k], t[13, k], t[14, k], t[15, k], t[16, k], t[17, k],
        t[18, k], t[19, k], t[20, k],
    )  # fmt: skip


@inline
def _measures(i: Any, j: Any, fold_i: Any, fold_j: Any) -> Measures:
    x, y, z = j[0] - i[0], j[1] - i[1], j[2] - i[2]
    u, v, w = i[4] * j[5] - i[5] * j[4], i[5] * j[3] - i[3] * j[5], i[3] * j[4] - i[4] * j[3]
    cos, span = i[3] * j[3] + i[4] * j[4] + i[5] * j[5], x * x + y * y + z * z
    on_i, on_j = i[3] * x + i[4] * y + i[5] * z, j[3] * x + j[4] * y + j[5] * z
    return Measures(
        _larger(cos, cos * -_larger(-fold_i, -fold_j)),
        np.sqrt(u * u + v * v + w * w),
        _larger(on_i, on_i * fold_i),
        _larger(-on_j, -on_j * fold_j),
        np.sqrt(np.abs(span - on_i * on_i)),
        np.sqrt(np.abs(span - on_j * on_j)),
        np.abs(u * x + v * y + w * z),
        span,
    )


@compilable
def _larger(a: Any, b: Any) -> Any:
    return np.maximum(a, b)


@compilable
def _misfit(a: Any, b: Any, variance: Any) -> Any:
    return (a - b) * (a - b) / variance


@inline
def _edge(i: Node, j: Node) -> tuple[Any, Any]:
    """Return whether two associations are consistent, and the weight that they then have."""
    s = _measures(i.source, j.source, i.fold, j.fold)
    t = _measures(i.target, j.target, i.fold, j.fold)
    tilt, across = i.tilt + j.tilt, i.across + j.across
    # The chord between the two angles stands for their difference, so no arc cosine is needed.
    angle = _misfit(s.cos, t.cos, tilt) + _misfit(s.sin, t.sin, tilt)

    # Each distance is held to as much as the anchors' slides and the axes' tilts can change it.
    cos2, span = s.cos * t.cos, _larger(s.span, t.span)
    sin2 = np.abs(np.float32(1) - cos2)
    on_i = i.along + (j.along * cos2 + j.across * sin2) + i.tilt * span
    on_j = j.along + (i.along * cos2 + i.across * sin2) + j.tilt * span
    heights = _larger(_misfit(s.height_i, t.height_i, on_i), _misfit(s.height_j, t.height_j, on_j))
    radii = _larger(
        _misfit(s.radius_i, t.radius_i, across + j.along * sin2 + i.tilt * span),
        _misfit(s.radius_j, t.radius_j, across + i.along * sin2 + j.tilt * span),
    )
    slides = _larger(i.along, i.across) + _larger(j.along, j.across)
    between = _larger(
        _misfit(s.skew, t.skew, across + tilt * span),
        _misfit(np.sqrt(s.span), np.sqrt(t.span), slides),
    )
    distance = _larger(_larger(heights, radii), between)

    edge = (i.source_id != j.source_id) & (i.target_id != j.target_id)
    edge &= angle <= _larger(i.angle_limit, j.angle_limit)
    edge &= distance <= _larger(i.distance_limit, j.distance_limit)
    return edge, weight((angle + distance) * _larger(i.falloff, j.falloff))


def _weigh_oriented(rows: Array, columns: Array, skip: int, out: Array) -> None:
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        edge, score = _edge(_node(rows[:, :, None], slice(None)), _node(columns, slice(None)))
        out[:] = np.where(edge, score, 0)


@compilable
def _mark_like_distances(own: Node, t: Array, limits: Array, needed: range, out: Array) -> None:
    """Mark the columns of `t` that `_edge` may not refuse for the distance between the anchors."""
    (a, b, c), (x, y, z) = own.source[:3], own.target[:3]
    slide, limit = max(own.along, own.across), own.distance_limit
    for j in needed:
        gap = length(a - t[0, j], b - t[1, j], c - t[2, j])
        gap -= length(x - t[6, j], y - t[7, j], z - t[8, j])
        out[j] = gap * gap <= _SPARE * (slide + limits[0, j]) * _larger(limit, limits[1, j])


@compilable
def _keep_like_angles(own: Node, t: Array, needed: range, out: Array) -> None:
    """Clear the marks of columns that `_edge` would refuse for the angle between the axes."""
    (a, b, c), (x, y, z), tilt, limit = own.source[3:], own.target[3:], own.tilt, own.angle_limit
    for j in needed:
        turn = abs(a * t[3, j] + b * t[4, j] + c * t[5, j])
        turn -= abs(x * t[9, j] + y * t[10, j] + z * t[11, j])
        out[j] &= turn * turn <= _SPARE * (tilt + t[16, j]) * _larger(limit, t[19, j])


@compilable
def _list_marked(marks: Array, needed: range, out: Array) -> Any:
    found = np.uint64(0)
    for j in needed:
        out[found] = j
        found += marks[j]
    return found


@kernel(_weigh_oriented)
def weigh_oriented(rows: F32Matrix, columns: F32Matrix, skip: int, out: U8Matrix) -> None:
    """Set `out[i, j]` to the score of the angle times that of the worst of the distances.

    Where cheap tests leave few columns of a row, only those are gathered and scored.
    """
    count = columns.shape[1]
    left, scores = np.empty(count + 1, np.uint32), np.empty(count, np.int32)
    gathered = np.zeros((len(columns), count // _FEW + 2 * LANES + 1), np.float32)
    limits, varies = np.empty((2, count), np.float32), np.zeros(len(columns), np.bool_)
    for j in range(count):
        column = _node(columns, j)
        limits[0, j], limits[1, j] = max(column.along, column.across), column.distance_limit
    for field in range(len(columns) if count else 0):
        gathered[field] = columns[field, 0]
        for j in range(count):
            varies[field] |= columns[field, j] != columns[field, 0]
    for i in range(rows.shape[1]):
        own, needed, marks = _node(rows, i), needed_columns(skip + i, count), out[i]
        _mark_like_distances(own, columns, limits, needed, marks)
        found = _list_marked(marks, needed, left)
        if found > len(needed) // _FEW:
            _keep_like_angles(own, columns, needed, marks)
            found = _list_marked(marks, needed, left)
        are_few = found <= len(needed) // _FEW
        for field in range(len(columns) if are_few else 0):
            for k in range(found if varies[field] else np.uint64(0)):
                gathered[field, k] = columns[field, left[k]]
        table = gathered if are_few else columns
        whole = min((int(np.int64(found)) + LANES - 1) // LANES * LANES, count)
        for j in needed_columns(0, whole) if are_few else needed:
            edge, score = _edge(own, _node(table, j))
            scores[j] = np.int32(score) if edge else np.int32(0)
        for k in range(found):
            marks[left[k]] = scores[k if are_few else np.uint64(left[k])]
