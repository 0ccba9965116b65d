"""Branch and bound for the densest clique, within a fixed count of steps.

Two bounds prune. A clique takes at most one node of each colour of a proper colouring, and its
density is at most its size. And however each edge's weight is split between its two ends, no set
is denser than the largest load on a node; the most even split gives the densest subgraph itself
(Charikar, 2000).

Row i of `edges` has bit j set where i and j are consistent. The search is sequential, so the twin
of each kernel is the same code, uncompiled. Nodes are unsigned, which spares Numba's index checks.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F64Matrix, I64Vector, U64Matrix, compilable, inline, kernel

# Densities that differ by less than this share count as equal.
TIE = 1e-9
# A set with at most this many nodes a colour is nearly a clique, and has its loads balanced.
NODES_PER_COLOUR = 1.6
# Peeling ends once this many more nodes have stayed than gone.
PATIENCE = 16
MAX_SWEEPS = 1000
# An edge moves this much of the gap between its ends, over the number of nodes. Levelling each
# pair in turn would only pass a surplus along the row.
SWEEP_RATE = 4.0
# A sweep takes about this many steps of colouring for each entry of its matrix.
STEPS_PER_ENTRY = 4


@inline
def _has(bits: Any, row: Any, node: Any) -> Any:
    word = bits[np.uint64(row), np.uint64(node) >> np.uint64(6)]
    return np.int64(word >> (np.uint64(node) & np.uint64(63)) & np.uint64(1))


@compilable
def _neighbours(edges: Array, node: int, among: Array, out: Array) -> int:
    """Write the neighbours of `node` that are `among` some nodes to `out`, and count them."""
    count = 0
    for k in range(len(among)):
        out[np.uint64(count)] = among[k]
        count += _has(edges, node, among[k])
    return count


@compilable
def _colour(edges: Array, nodes: Array, out: Array, barred: Array) -> tuple[int, int]:
    """Give each node its first free colour, in `out`. Return the colours and the steps used."""
    used, steps, words = 0, 0, edges.shape[1]
    barred[0] = 0
    for k in range(len(nodes)):
        node, colour = nodes[k], 0
        while _has(barred, colour, node):
            colour += 1
        if colour == used:
            used += 1
            barred[used] = 0
        for word in range(words):
            barred[np.uint64(colour), word] |= edges[node, word]
        out[k] = colour
        steps += colour + words
    return used, steps


@compilable
def _peel(edges: Array, order: Array, size: int, effort: int) -> Array:
    left, kept = order.astype(np.uint32), len(order)
    near, colours = np.empty_like(left), np.empty_like(left)
    barred = np.empty((kept + 1, edges.shape[1]), np.uint64)
    for k in range(len(order) - 1, -1, -1):
        count = _neighbours(edges, order[k], left[:kept], near)
        used, steps = _colour(edges, near[:count], colours, barred)
        effort -= steps + kept
        if used + 1 < size:
            kept -= 1
            for later in range(k, kept):
                left[later] = left[later + 1]
        if effort < 0 or kept - k > PATIENCE + len(order) - kept:
            break
    return left[:kept].astype(np.int64)


@kernel(_peel)
def peel(edges: U64Matrix, order: I64Vector, size: int, effort: int) -> Array:
    """Return `order` less the nodes, tried from its end, that are in no clique of `size`."""
    return _peel(edges, order, size, effort)


@compilable
def _sweep(matrix: Array, nodes: Array, loads: Array, moved: Array) -> None:
    """Move weight along each edge, towards the end with the smaller load."""
    rate = min(SWEEP_RATE / len(nodes), 0.5)
    for i in range(len(nodes)):
        load = loads[i]
        for j in range(i):
            weight = matrix[nodes[i], nodes[j]]
            total = min(max(moved[i, j] + rate * (load - loads[j]), -weight), weight)
            load -= total - moved[i, j]
            loads[j] += total - moved[i, j]
            moved[i, j] = total
        loads[i] = load


@compilable
def _densest_prefix(matrix: Array, nodes: Array) -> tuple[Array, float]:
    """Return the first so many nodes that are densest, and their density."""
    total, count, density = 0.0, 0, -1.0
    for k in range(len(nodes)):
        total += matrix[nodes[k], nodes[k]]
        for j in range(k):
            total += 2 * matrix[nodes[k], nodes[j]]
        if total / (k + 1) > density:
            count, density = k + 1, total / (k + 1)
    return nodes[:count], density


@compilable
def _most_contested(edges: Array, nodes: Array) -> int:
    """Return the last of the nodes with most conflicts, or -1 in a clique."""
    worst, most = -1, 1
    for node in nodes:
        conflicts = len(nodes) - 1
        for other in nodes:
            conflicts -= _has(edges, node, other)
        if conflicts >= most:
            worst, most = int(node), conflicts
    return worst


@compilable
def _balance(
    matrix: Array, edges: Array, nodes: Array, best: Array, density: float, effort: int
) -> tuple[float, int, Array, float, int]:
    """Even out the loads on `nodes`, until they rule out a denser set or show one with conflicts.

    Return the largest load, a node of such a conflict or -1, and the last three arguments anew.
    """
    loads, moved, contested = np.zeros(len(nodes)), np.zeros((len(nodes), len(nodes))), -1
    for i in range(len(nodes)):
        for j in range(len(nodes)):
            loads[i] += matrix[nodes[i], nodes[j]]
    for _ in range(MAX_SWEEPS):
        effort -= STEPS_PER_ENTRY * moved.size
        if loads.max() <= density * (1 + TIE) or contested >= 0 or effort < 0:
            break
        _sweep(matrix, nodes, loads, moved)
        part, denser = _densest_prefix(matrix, nodes[np.argsort(-loads, kind="mergesort")])
        if denser > density * (1 + TIE / 2):
            contested = _most_contested(edges, part)
            if contested < 0:
                best, density = part, denser
    return loads.max(), contested, best, density, effort


@compilable
def _sort_by_colour(nodes: Array, colours: Array, out_nodes: Array, out_colours: Array) -> None:
    places = np.zeros(len(nodes) + 1, np.int64)
    for k in range(len(nodes)):
        places[colours[k] + 1] += 1
    for k in range(len(nodes)):
        places[k + 1] += places[k]
    for k in range(len(nodes)):
        place = places[colours[k]]
        out_nodes[place], out_colours[place] = nodes[k], colours[k]
        places[colours[k]] += 1


@compilable
def _ones(word: Any) -> Any:
    """Count the bits that are set."""
    count = 0
    while word:
        word, count = word & (word - np.uint64(1)), count + 1
    return count


@compilable
def _sort_by_degree(edges: Array, nodes: Array, members: Array) -> None:
    """Put the nodes with most neighbours among them first, which saves colours."""
    members[:] = 0
    for node in nodes:
        members[int(node) // 64] |= np.uint64(1) << np.uint64(int(node) % 64)
    conflicts = np.empty_like(nodes)
    for k in range(len(nodes)):
        count = len(nodes) - 1
        for word in range(len(members)):
            count -= _ones(edges[nodes[k], word] & members[word])
        conflicts[k] = count
    _sort_by_colour(nodes.copy(), conflicts, nodes, np.empty_like(nodes))


@compilable
def _branch(
    matrix: Array, edges: Array, heaviest: float, density: float, effort: int
) -> tuple[Array, float]:
    size, best, unsettled = len(matrix), np.empty(0, np.uint32), 0.0
    # The set in hand is `clique[:taken]`, which agree with all of it, and `near[:count]`.
    clique, near = np.empty(size, np.uint32), np.arange(size).astype(np.uint32)
    tints, barred = np.empty(size, np.uint32), np.empty((size + 1, edges.shape[1]), np.uint64)
    # Level k owes one set for each of `waiting[k, first[k]:left[k]]`: `clique[:held[k]]`, that
    # node, and its neighbours that wait before it. None of these has a higher colour than it.
    waiting, colours = np.empty((size, size), np.uint32), np.empty((size, size), np.uint32)
    held, first, left = np.zeros(size, np.int64), np.zeros(size, np.int64), np.zeros(size, np.int64)
    bounds = np.zeros(size)
    level, taken, count, bound = -1, 0, size, np.inf
    while True:
        if taken == 1:
            _sort_by_degree(edges, near[:count], barred[0])
            effort -= count * edges.shape[1]
        used, steps = _colour(edges, near[:count], tints, barred)
        bound, contested, effort = min(bound, (taken + used) * heaviest), -1, effort - steps
        is_close = taken + count <= NODES_PER_COLOUR * (taken + used)
        if is_close and bound > density * (1 + TIE):
            nodes = np.concatenate((clique[:taken], near[:count]))
            load, contested, best, density, effort = _balance(
                matrix, edges, nodes, best, density, effort
            )
            bound = min(bound, load)
        if is_close and contested < 0:
            unsettled = max(unsettled, bound)
        elif bound > density * (1 + TIE):
            level += 1
            held[level], first[level], left[level], bounds[level] = taken, 0, count, bound
            if is_close:  # go on without the contested node, and owe the set with it
                count -= 1
                for k in range(count):
                    if near[k] == contested:
                        near[k], near[k + 1] = near[k + 1], near[k]
                    waiting[level, k] = near[k]
                first[level], waiting[level, count], colours[level, count] = count, contested, used
                continue
            _sort_by_colour(near[:count], tints, waiting[level], colours[level])

        while level >= 0:
            if left[level] > first[level]:
                most = held[level] + colours[level, left[level] - 1] + 1
                bound = min(bounds[level], most * heaviest)
                if bound > density * (1 + TIE) and effort >= 0:
                    break
                unsettled = max(unsettled, bound)
            level -= 1
        if level < 0:
            return best, unsettled if unsettled > density * (1 + TIE) else 0.0
        left[level] -= 1
        taken, effort = held[level] + 1, effort - left[level] - 1
        clique[taken - 1] = waiting[level, left[level]]
        count = _neighbours(edges, clique[taken - 1], waiting[level, : left[level]], near)


@kernel(_branch)
def branch(
    matrix: F64Matrix, edges: U64Matrix, heaviest: float, density: float, effort: int
) -> tuple[Array, float]:
    """Return the best clique above `density`, or no nodes, and a bound on those left unsearched.

    The bound is 0 where none of them can be denser. `heaviest` is the largest entry of `matrix`.
    """
    return _branch(matrix, edges, heaviest, density, effort)
