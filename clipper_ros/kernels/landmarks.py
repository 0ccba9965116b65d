"""The geometry of many pairs of landmarks under many motions at once.

A row of `pairs` is the source's anchor and axis, the target's, 1 if the anchor is firm along the
axis, the same across it, and 1 if the axes are signed. A row of `motions` is a rotation, a shift
and a scale. Entry e is pair `nodes[e]` under motion `owners[e]`, and `owners` never falls.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F64Matrix, F64Vector, I64Vector, U8Matrix, inline, kernel


@inline
def _turned(m: Array, h: Any, t: Array, k: Any, at: int) -> tuple[Any, Any, Any]:
    x, y, z = t[k, at], t[k, at + 1], t[k, at + 2]
    return (
        m[h, 0] * x + m[h, 1] * y + m[h, 2] * z,
        m[h, 3] * x + m[h, 4] * y + m[h, 5] * z,
        m[h, 6] * x + m[h, 7] * y + m[h, 8] * z,
    )


@inline
def _axis(t: Array, k: Any, m: Array, h: Any) -> tuple[Any, Any, Any, Any]:
    """Return the source's axis, turned and signed to suit the target's, and their squared chord."""
    a, b, c = _turned(m, h, t, k, 3)
    sign = 1 - 2 * (1 - t[k, 14]) * (a * t[k, 9] + b * t[k, 10] + c * t[k, 11] < 0)
    a, b, c = sign * a, sign * b, sign * c
    return a, b, c, (t[k, 9] - a) ** 2 + (t[k, 10] - b) ** 2 + (t[k, 11] - c) ** 2


@inline
def _residual(t: Array, k: Any, m: Array, h: Any, axis: Any) -> tuple[Any, ...]:
    (x, y, z), (a, b, c, angle), scale = _turned(m, h, t, k, 0), axis, m[h, 12]
    x, y = t[k, 6] - scale * x - m[h, 9], t[k, 7] - scale * y - m[h, 10]
    z = t[k, 8] - scale * z - m[h, 11]
    u, v, w = t[k, 9] + a, t[k, 10] + b, t[k, 11] + c
    unit = 1 / np.sqrt(u * u + v * v + w * w + 1e-30)
    along, whole = ((x * u + y * v + z * w) * unit) ** 2, x * x + y * y + z * z
    gap = t[k, 12] * along + t[k, 13] * np.abs(whole - along)
    return (
        gap, angle, np.abs(whole - gap), x, y, z,
        u * unit, v * unit, w * unit, t[k, 9] - a, t[k, 10] - b, t[k, 11] - c,
    )  # fmt: skip


def _measure(pairs: Array, nodes: Array, motions: Array, owners: Array) -> Array:
    return np.array(_residual(pairs, nodes, motions, owners, _axis(pairs, nodes, motions, owners)))


@kernel(_measure)
def measure(pairs: F64Matrix, nodes: I64Vector, motions: F64Matrix, owners: I64Vector) -> Array:
    """Return (12, entries): the squares of gap, angle and drift; step, mean axis and axis' turn.

    The gap is the part of the step in which the anchors are firm, and the drift is the rest.
    """
    left = np.empty((12, len(nodes)))
    for e in range(len(nodes)):
        k, h = np.uint64(nodes[e]), np.uint64(owners[e])
        parts = _residual(pairs, k, motions, h, _axis(pairs, k, motions, h))
        for part in range(12):
            left[part, e] = parts[part]
    return left


@inline
def _is_within(parts: Any, limits: Array, k: Any) -> Any:
    gap = limits[0, k] + limits[1, k] * parts[2] / 4  # where the anchors drift, a tilt makes a gap
    return (parts[0] <= gap) & (parts[1] <= limits[1, k]) & (parts[2] <= limits[2, k])


def _mark_near(pairs: Array, limits: Array, motions: Array, out: Array) -> None:
    nodes = np.arange(len(pairs))
    for h in range(len(motions)):
        near = nodes[_axis(pairs, nodes, motions, h)[3] <= limits[1]]
        parts = _residual(pairs, near, motions, h, _axis(pairs, near, motions, h))
        out[h, near] = _is_within(parts, limits, near)


@kernel(_mark_near)
def mark_near(pairs: F64Matrix, limits: F64Matrix, motions: F64Matrix, out: U8Matrix) -> None:
    """Set `out[h, k]` where the three squares of pair k under motion h are within its limits."""
    for h in range(np.uint64(len(motions))):
        for k in range(np.uint64(len(pairs))):
            axis = _axis(pairs, k, motions, h)
            if axis[3] <= limits[1, k]:
                out[h, k] = _is_within(_residual(pairs, k, motions, h, axis), limits, k)


def _one_to_one(owners: Array, sources: Array, targets: Array, costs: Array) -> Array:
    is_best = np.isfinite(costs)
    for side in (sources, targets):
        order = np.lexsort((costs, side, owners))
        is_later = (np.diff(owners[order]) == 0) & (np.diff(side[order]) == 0)
        is_best[order[1:][is_later]] = False
    return np.asarray(is_best)


@kernel(_one_to_one)
def one_to_one(
    owners: I64Vector, sources: I64Vector, targets: I64Vector, costs: F64Vector
) -> Array:
    """Return which entries have a finite cost, and the least of both their landmarks' entries."""
    is_best = np.isfinite(costs)
    for side in (sources, targets):
        best = np.full(side.max() + 1 if len(side) else 0, -1)
        for e in range(len(side)):
            other = best[side[e]]
            if other < 0 or owners[other] != owners[e]:
                best[side[e]] = e
            elif costs[e] < costs[other]:
                best[side[e]], is_best[other] = e, False
            else:
                is_best[e] = False
    return is_best


@inline
def _row(x: Any, y: Any, z: Any, u: Any, v: Any, w: Any, moves: Any, left: Any) -> tuple[Any, ...]:
    """Return how shift, turn and scale move the end of (x, y, z) along (u, v, w), and `left`."""
    return (
        moves * u, moves * v, moves * w, y * w - z * v, z * u - x * w, x * v - y * u,
        moves * (x * u + y * v + z * w), left,
    )  # fmt: skip


@inline
def _rows(t: Array, k: Any, r: Array, e: Any, p: Array, h: Any, part: int) -> tuple[Any, ...]:
    """Return one of seven: the step along x, y, z and the axis, then the axis' turn in x, y, z."""
    a, b, c = r[6, e], r[7, e], r[8, e]
    u, v, w = 0 * a + (part % 4 == 0), 0 * a + (part % 4 == 1), 0 * a + (part % 4 == 2)
    if part > 3:
        return _row(a, b, c, u, v, w, 0.0, r[5 + part, e])
    if part == 3:
        u, v, w = a, b, c
    x, y = t[k, 6] - r[3, e] / 2 - p[h, 0], t[k, 7] - r[4, e] / 2 - p[h, 1]
    z = t[k, 8] - r[5, e] / 2 - p[h, 2]
    return _row(x, y, z, u, v, w, 1.0, r[3, e] * u + r[4, e] * v + r[5, e] * w)


@inline
def _weight(t: Array, k: Any, weights: Array, e: Any, part: int) -> Any:
    across = t[k, 13] * weights[0, e] + weights[2, e]
    if part == 3:
        return t[k, 12] * weights[0, e] - across
    return across if part < 3 else weights[1, e]


def _sum_equations(
    pairs: Array, nodes: Array, pivots: Array, owners: Array, left: Array, weights: Array
) -> Array:
    sums, every = np.zeros((len(pivots), 8, 8)), slice(None)
    rows = np.array([_rows(pairs, nodes, left, every, pivots, owners, k) for k in range(7)])
    scales = np.array([_weight(pairs, nodes, weights, every, k) for k in range(7)])
    if len(firsts := np.flatnonzero(np.diff(owners, prepend=-1))):
        sums[owners[firsts]] = np.add.reduceat(
            (rows * scales[:, None]).T @ rows.transpose(2, 0, 1), firsts
        )
    return sums.reshape(-1, 64)


@kernel(_sum_equations)
def sum_equations(
    pairs: F64Matrix,
    nodes: I64Vector,
    pivots: F64Matrix,
    owners: I64Vector,
    left: F64Matrix,
    weights: F64Matrix,
) -> Array:
    """Return for each motion 8×8 sums, flat: the normal equations, with the residual as an eighth.

    The unknowns are a shift, a turn about the pivot, and the log of the scale. `left` is from
    `measure`, and `weights` are the inverse variances of its first three rows.
    """
    sums = np.zeros((len(pivots), 64))
    for e in range(len(nodes)):
        k, h = np.uint64(nodes[e]), np.uint64(owners[e])
        for part in range(7):
            weight = _weight(pairs, k, weights, e, part)
            if weight != 0:
                row = _rows(pairs, k, left, e, pivots, h, part)
                for i in range(8):
                    for j in range(8):
                        sums[h, 8 * i + j] += weight * row[i] * row[j]
    return sums
