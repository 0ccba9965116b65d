"""Lines 3 to 13 of the paper's Algorithm 1: projected gradient ascent under a rising penalty.

It maximises F(u) = uᵀ M_d u over u ≥ 0 with ‖u‖ = 1, where M_d is M with -d in place of each 0.
The method is written once: small graphs run it compiled, large ones run it as NumPy so that each
product can be shared between threads. `add(matrix, rows, amounts)` is that product.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import Affinity
from clipper_ros.kernels.product import MAX_TOTAL, add_rows
from clipper_ros.kernels.score import FULL_WEIGHT
from clipper_ros.kernels.seam import F64Vector, U8Matrix, compilable, compiled_as, kernel

Add: TypeAlias = Callable[[Any, Array, Array], Array]

# u has converged for one d when a step gains less than this share of F.
TOLERANCE = 0.01
MAX_PENALTIES, MAX_STEPS, MAX_BACKTRACKS = 60, 50, 8
# The step shrinks by one factor when it fails, and grows by the other when it gains.
SHRINK, GROW = 0.25, 1.5
# d rises by at most this share of F, or doubles: a stiffer problem would need tiny steps.
MAX_RISE = 0.5
GOLDEN_RATIO = 0.5 + 0.5 * 5**0.5
# This many rises of d that remove no node mean a saddle.
STALLS = 2
# Below this many nodes a product takes less time than the Python around it.
MAX_COMPILED_NODES = 4096


class Iterate(NamedTuple):
    """A point u, with the two products of which M_d u = support - d * conflict is made."""

    u: Array
    support: Array
    conflict: Array


def ascend(graph: Affinity, start: Array, *, enough: int = 0) -> Iterate:
    """Climb from `start` until no two nodes of u conflict, or only `enough` nodes are left."""
    if graph.size <= MAX_COMPILED_NODES:
        return Iterate(*_climb_stored(graph.weights(), graph.diagonal, start, enough))
    return _climb(Affinity.sum_rows, graph, graph.diagonal, start, enough)


@compilable
def _climb(add: Add, matrix: Any, diagonal: Array, start: Array, enough: int) -> Iterate:
    at = _project(add, matrix, diagonal, start)
    d, stalls = 0.0, 0
    for _ in range(MAX_PENALTIES):
        rise, nodes = _rise(at), np.count_nonzero(at.u)
        if d > 0 and (rise == 0 or nodes <= enough):
            break
        ceiling = max(MAX_RISE * _objective(at, 0.0), d, 1.0)
        d += min(rise, ceiling) if rise > 0 else ceiling
        at = _converge(add, matrix, diagonal, at, d)
        stalls = stalls + 1 if np.count_nonzero(at.u) >= nodes else 0
        if stalls >= STALLS and _rise(at) > 0:
            # A regular graph or a repeated pair holds u at a saddle. Tilt it unevenly.
            tilt = 1 + np.arange(len(diagonal)) * GOLDEN_RATIO % 1
            at = _project(add, matrix, diagonal, at.u * tilt)
    return _settle(add, matrix, diagonal, at) if _rise(at) == 0 else at


@compilable
def _settle(add: Add, matrix: Any, diagonal: Array, at: Iterate) -> Iterate:
    """Finish what a large d makes slow: admit nodes that conflict with none, one at a time.

    Each round is also a power iteration on the clique, whose eigenvalue rounding needs.
    """
    for _ in range(MAX_STEPS):
        waiting = at.support * ((at.u == 0) & (at.conflict == 0))
        point, newcomer = at.support * (at.u > 0), waiting.argmax()
        point[newcomer] += waiting[newcomer]
        if point.max() > 0:
            at = _project(add, matrix, diagonal, point)
        if waiting[newcomer] == 0:
            break
    return at


def _rise_in_loops(at: Iterate) -> float:
    total, count = 0.0, 0
    for node in range(len(at.u)):
        if at.u[node] * at.conflict[node] != 0:
            total += at.support[node] / at.conflict[node]
            count += 1
    return max(total / count, 1e-3) if count else 0.0


@compiled_as(_rise_in_loops)
def _rise(at: Iterate) -> float:
    """Return Δd: the mean penalty at which a node in conflict loses all its support."""
    nodes = np.flatnonzero(at.u * at.conflict)
    return max((at.support[nodes] / at.conflict[nodes]).mean(), 1e-3) if len(nodes) else 0.0


@compilable
def _converge(add: Add, matrix: Any, diagonal: Array, at: Iterate, d: float) -> Iterate:
    """Lines 7 to 12: ascend for one d. The first step length is that of a power iteration."""
    objective = _objective(at, d)
    alpha = 1 / max(_objective(at, 0.0), 1.0)
    for _ in range(MAX_STEPS):
        tangent = at.support - d * at.conflict - objective * at.u
        for _ in range(MAX_BACKTRACKS):
            trial = _project(add, matrix, diagonal, at.u + alpha * tangent)
            gain = _objective(trial, d) - objective
            if gain >= -1e-6 * abs(objective):  # the noise of u's rounding is no loss
                break
            alpha *= SHRINK
        else:
            return at
        at, objective, alpha = trial, objective + gain, alpha * GROW
        if gain <= TOLERANCE * abs(objective):
            break
    return at


def _objective_in_loops(at: Iterate, d: float) -> float:
    total = 0.0
    for node in range(len(at.u)):
        total += at.u[node] * (at.support[node] - d * at.conflict[node])
    return total


@compiled_as(_objective_in_loops)
def _objective(at: Iterate, d: float) -> float:
    return float((at.u * (at.support - d * at.conflict)).sum())


def _project_in_loops(add: Add, matrix: Any, diagonal: Array, point: Array) -> Iterate:
    size, count, total, squares = len(point), 0, 0.0, 0
    rows = np.empty(size, np.int64)
    for node in range(size):
        rows[np.uint64(count)] = node
        count += point[node] > 0
    for k in range(count):
        total += point[np.uint64(rows[k])]
    amounts, u, scale = np.empty(count, np.int32), np.zeros(size), (MAX_TOTAL - 1) / total
    for k in range(count):
        amounts[k] = point[np.uint64(rows[k])] * scale
        u[np.uint64(rows[k])] = amounts[k]
        squares += amounts[k] * amounts[k]
    sums, unit = add(matrix, rows[:count], amounts), 1 / np.sqrt(squares)
    support, conflict = np.empty(size), np.empty(size)
    for node in range(size):
        support[node] = (sums[0, node] * (1 / FULL_WEIGHT) + diagonal[node] * u[node]) * unit
        conflict[node] = (sums[1, node] - u[node]) * unit
        u[node] *= unit
    return Iterate(u, support, conflict)


@compiled_as(_project_in_loops)
def _project(add: Add, matrix: Any, diagonal: Array, point: Array) -> Iterate:
    """Return the nearest u that is ≥ 0, of length 1 and a multiple of whole numbers."""
    rows = np.flatnonzero(point > 0)
    positive = point[rows]
    amounts = (positive * ((MAX_TOTAL - 1) / positive.sum())).astype(np.int32)
    sums = add(matrix, rows, amounts)[:, : len(point)]
    whole = np.zeros(len(point))
    whole[rows] = amounts
    unit = 1 / np.sqrt((whole[rows] ** 2).sum())
    support = (sums[0] * (1 / FULL_WEIGHT) + diagonal * whole) * unit
    # A node has no edge to itself, but that is no conflict.
    return Iterate(whole * unit, support, (sums[1] - whole) * unit)


_add_rows = compilable(add_rows.loops)


@kernel(lambda *arguments: _climb(add_rows.plain, *arguments))
def _climb_stored(
    weights: U8Matrix, diagonal: F64Vector, start: F64Vector, enough: int
) -> tuple[Array, Array, Array]:
    at = _climb(_add_rows, weights, diagonal, start, enough)
    return at.u, at.support, at.conflict
