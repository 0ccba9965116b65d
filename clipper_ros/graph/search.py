"""Where the ascent starts, when it starts again, and on how much of a large graph."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from clipper_ros.arrays import Array, as_numbers
from clipper_ros.errors import InputError
from clipper_ros.graph import affinity
from clipper_ros.graph.affinity import Affinity
from clipper_ros.graph.ascent import Iterate, ascend
from clipper_ros.graph.rounding import (
    check_exact_size,
    densest_subgraph,
    feasible_nodes,
    round_by_eigenvalue,
)
from clipper_ros.kernels.degrees import raised_degrees
from clipper_ros.kernels.score import FULL_WEIGHT

Rounding: TypeAlias = Literal["eigenvalue", "exact"]

# The start is the degrees to this power, which does the work of the ascent's first, densest steps.
DEGREE_POWER = 6
# A clique under this multiple of the size that chance gives may be a poor local maximum.
CONVINCING = 1.4
RESTARTS = 16
# A graph too large to store is first solved on a sample; a clique this big in it is no accident.
SAMPLE_NODES, SAMPLE_CLIQUE = 4096, 32
# Nodes consistent with less than this share of the sample's clique cannot belong with it.
SAMPLE_AGREEMENT = 0.8
# From this many nodes a quarter is tried first. It is not trusted if a second clique has this share
# of the size of the first, since the luck of the draw might then have ranked them.
SAMPLED_FROM, SAMPLE_RIVAL = 768, 0.35


class Clique(NamedTuple):
    """Mutually consistent nodes, in order of index, and their density uᵀ M u / uᵀ u."""

    nodes: Array
    density: float


def densest_clique(
    graph: Affinity,
    start: Array | None = None,
    rounding: Rounding = "eigenvalue",
    scores: Callable[[Array], Array] | None = None,
) -> Clique:
    """Run Algorithm 1. `scores(nodes)` gives exact rounding a part of M finer than in bytes."""
    if rounding not in ("eigenvalue", "exact"):
        raise InputError(f'rounding is {rounding!r}; give "eigenvalue" or "exact"')
    if graph.size == 0:
        return Clique(np.empty(0, np.int64), 0.0)
    names, part, at = _optimise(graph, None if start is None else _as_start(start, graph.size))
    if rounding == "exact":
        nodes = np.sort(feasible_nodes(part, at))
        check_exact_size(len(nodes))
        nodes = nodes[densest_subgraph(scores(names[nodes]) if scores else part.scores(nodes))]
    else:
        nodes = round_by_eigenvalue(part, at)
    return Clique(names[nodes], density(part, nodes))


def degree_start(graph: Affinity) -> tuple[Array, float]:
    """Return the default start, and the share of node pairs that are edges."""
    sums = graph.sum_rows(np.arange(graph.size), np.ones(graph.size, np.int32))
    start, conflicts = raised_degrees(sums[0], sums[1], graph.diagonal, DEGREE_POWER)
    return start, 1 - conflicts / graph.size**2


def density(graph: Affinity, nodes: Array) -> float:
    """Return the paper's objective for a set of nodes."""
    sums = graph.sum_rows(nodes, np.ones(len(nodes), np.int32))
    return float(sums[0][nodes].sum() / FULL_WEIGHT + graph.diagonal[nodes].sum()) / len(nodes)


def _optimise(graph: Affinity, start: Array | None) -> tuple[Array, Affinity, Iterate]:
    """Return the nodes that were searched to the end, their subgraph, and the best u on it."""
    if graph.fits:
        if start is None and len(nodes := _near_sole_clique(graph)):
            part = graph.subgraph(nodes)
            return nodes, part, _best_of_starts(part)
        at = _best_of_starts(graph) if start is None else ascend(graph, start)
        return np.arange(graph.size), graph, at
    if start is None:
        nodes, start = _near_sampled_clique(graph)
        if len(nodes):
            names, part, at = _optimise(graph.subgraph(nodes), start)
            return nodes[names], part, at
        start = degree_start(graph)[0]
    at = ascend(graph, start, enough=affinity.MAX_STORED_NODES // 2)
    if np.count_nonzero(at.u) > affinity.MAX_STORED_NODES // 2:
        return np.arange(graph.size), graph, at
    # u is sparse now. Go on among its nodes, and the others that are closest to joining them.
    closeness = np.where(at.u > 0, np.inf, at.support / (at.conflict + 1e-9))
    nodes = np.sort(np.argsort(-closeness, kind="stable")[: affinity.MAX_STORED_NODES // 2])
    part = graph.subgraph(nodes)
    return nodes, part, ascend(part, at.u[nodes])


def _best_of_starts(graph: Affinity) -> Iterate:
    start, edge_share = degree_start(graph)
    chance = _chance(graph.size, edge_share)
    convincing = min(CONVINCING * chance, 0.5 * graph.size + 1, 8 * math.sqrt(graph.size))
    best = at = ascend(graph, start)
    untried = start.copy()
    for _ in range(RESTARTS):
        if _value(best) >= convincing:
            break
        untried[at.u > 0] = 0
        seed = int(untried.argmax())
        if untried[seed] == 0:
            break
        untried[seed] = 0
        at = ascend(graph, _neighbourhood(graph, seed, start))
        best = max(best, at, key=_value)
    return best


def _chance(size: int, edge_share: float) -> float:
    """Return about how large the largest clique of a random graph with as many edges is."""
    return 2 * math.log(size) / -math.log(max(edge_share, 1e-9))


def _value(at: Iterate) -> float:
    """Return uᵀ M u, rounded so that equal cliques tie; 0 if the ascent left conflicts."""
    return round(float(at.u @ at.support), 6) if at.u @ at.conflict == 0 else 0.0


def _neighbourhood(graph: Affinity, seed: int, preference: Array) -> Array:
    start: Array = graph.sum_rows(np.array([seed]), np.ones(1, np.int32))[0] * preference
    start[seed] = start.max() or 1.0
    return start


def _near_sampled_clique(graph: Affinity) -> tuple[Array, Array]:
    """Return the nodes that agree with a large clique in a sample (or none), and their support."""
    count = min(SAMPLE_NODES, affinity.MAX_STORED_NODES)
    sample = np.sort(np.random.RandomState(0).choice(graph.size, count, replace=False))
    clique = sample[densest_clique(graph.subgraph(sample)).nodes]
    if len(clique) < SAMPLE_CLIQUE:
        return np.empty(0, np.int64), np.empty(0)
    return _agreeing(graph, clique)


def _near_sole_clique(graph: Affinity) -> Array:
    """Return the nodes that agree with a sample's clique, if that is small and has no rival.

    The weights among all other nodes are then never computed.
    """
    nothing = np.empty(0, np.int64)
    if graph.size < SAMPLED_FROM or graph.is_stored:
        return nothing
    sample = _quarter(graph.size)
    part = graph.subgraph(sample)
    start, edge_share = degree_start(part)
    if edge_share > 0.5:
        return nothing
    clique = feasible_nodes(part, ascend(part, start))
    if len(clique) < max(SAMPLE_CLIQUE / 2, 2 * _chance(part.size, edge_share)):
        return nothing
    others = np.ones(part.size, bool)
    others[_agreeing(part, clique)[0]] = False
    if np.count_nonzero(others) < part.size / 2:
        return nothing
    rest = part.subgraph(others.nonzero()[0])
    if _value(ascend(rest, degree_start(rest)[0])) >= SAMPLE_RIVAL * len(clique):
        return nothing
    return _agreeing(graph, sample[clique])[0]


@functools.lru_cache(maxsize=64)
def _quarter(size: int) -> Array:
    return np.sort(_shuffled()[_shuffled() < size][: size // 4]).astype(np.int64)


@functools.cache
def _shuffled() -> Array:
    return np.random.RandomState(0).permutation(affinity.MAX_STORED_NODES).astype(np.int32)


def _agreeing(graph: Affinity, clique: Array) -> tuple[Array, Array]:
    """Return the nodes that are consistent with most of a clique, and their support."""
    clique = clique[:: -(-len(clique) // (8 * SAMPLE_CLIQUE))]
    support, conflicts = graph.sum_afresh(clique, np.ones(len(clique), np.int32))
    nodes = np.flatnonzero(conflicts <= (1 - SAMPLE_AGREEMENT) * len(clique))
    return nodes, support[nodes] * 1.0


def _as_start(start: Array, size: int) -> Array:
    vector = as_numbers(start, "start").astype(np.float64)
    if vector.shape != (size,):
        raise InputError(f"start has shape {vector.shape}; give one number a node, ({size},)")
    if not np.isfinite(vector).all() or vector.min() < 0 or vector.max() == 0:
        raise InputError("start must be finite and not negative, with an entry above zero")
    return vector / vector.max()
