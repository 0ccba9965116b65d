"""Cliques beyond the densest one. A pose has the last word, so each may be the right one."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import Affinity
from clipper_ros.graph.ascent import ascend
from clipper_ros.graph.rounding import feasible_nodes
from clipper_ros.graph.search import Clique, degree_start, densest_clique
from clipper_ros.invariants.degrees import excess_degrees
from clipper_ros.registration.landmarks.matches import ANGLE, DRIFT, GAP, Motion, residuals
from clipper_ros.registration.landmarks.problem import Problem

# Further cliques are sought among this many nodes at most.
SEARCH_NODES = 4096
# What a rough guess may be off by: radians, and radii of the scene.
GUESS_ANGLE, GUESS_SHIFT = 0.5, 0.5


class Cliques:
    """Hands out cliques around seeds, each seed once. Nodes are those of the problem's graph."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._names = _nodes_to_search(problem)
        whole = len(self._names) == problem.graph.size
        self._graph = problem.graph if whole else problem.graph.subgraph(self._names)
        self._promise = excess_degrees(self._graph, problem.pairs[self._names])
        self._untried = np.ones(len(self._names), bool)

    def densest(self) -> Array:
        """Return the paper's answer. Of many patches the large ones are enough to find it."""
        if self._problem.matches.freedoms[:, DRIFT].any():
            return np.asarray(self._names[densest_clique(self._graph).nodes])
        return densest_clique(self._problem.graph).nodes

    def near(self, guess: Motion) -> Array:
        """Return the densest clique among each landmark's nearest partner under `guess`."""
        problem = self._problem
        squares = residuals(problem.matches, guess).squares
        misfits = squares[:, GAP] / (GUESS_SHIFT * problem.radius) ** 2
        order = np.argsort(misfits + squares[:, ANGLE] / GUESS_ANGLE**2, kind="stable")
        nodes = np.sort(order[np.unique(problem.pairs[order, 0], return_index=True)[1]])
        return np.asarray(nodes[densest_clique(problem.graph.subgraph(nodes)).nodes])

    def promising(self, count: int) -> list[Array]:
        """Return the cliques of the next `count` well-connected seeds, densest first."""
        return self._around(self._promise, count)

    def beside(self, nodes: Array, count: int) -> list[Array]:
        """Return the cliques of `count` seeds that agree with many of `nodes`, densest first.

        They lead to the poses that differ from that of `nodes` by no more than a slide or a flip.
        """
        rows = np.flatnonzero(np.isin(self._names, nodes))
        agreement = self._graph.sum_rows(rows, np.ones(len(rows), np.int32))[0] if len(rows) else 0
        return self._around(self._promise / 1e6 + agreement, count)

    def retire(self, nodes: Array) -> None:
        """Take `nodes` for no seed: a known pose explains them."""
        self._untried &= ~np.isin(self._names, nodes)

    def _around(self, ranking: Array, count: int) -> list[Array]:
        found: list[Clique] = []
        while len(found) < count and self._untried.any():
            seed = int(np.where(self._untried, ranking, -np.inf).argmax())
            found.append(_clique_with(self._graph, seed))
            self._untried[found[-1].nodes] = False
        return [self._names[each.nodes] for each in sorted(found, key=lambda each: -each.density)]


def _nodes_to_search(problem: Problem) -> Array:
    """Return the most similar pairs, and of patches the largest; among equals, a random sample."""
    order = np.random.RandomState(0).permutation(problem.graph.size)
    sizes = np.minimum(
        problem.source.landmarks.across[problem.pairs[:, 0]],
        problem.target.landmarks.across[problem.pairs[:, 1]],
    )
    merit = problem.graph.diagonal * np.where(problem.matches.freedoms[:, DRIFT] > 0, sizes, 1)
    return np.sort(order[np.argsort(-merit[order], kind="stable")[:SEARCH_NODES]])


def _clique_with(graph: Affinity, seed: int) -> Clique:
    """Return a dense clique that holds `seed`: the ascent runs on its neighbours alone."""
    neighbours = np.flatnonzero(graph.block(np.array([seed]), np.arange(graph.size))[0])
    if len(neighbours) == 0:
        return Clique(np.array([seed]), 0.0)
    part = graph.subgraph(neighbours)
    at = ascend(part, degree_start(part)[0])
    return Clique(np.r_[seed, neighbours[feasible_nodes(part, at)]], float(at.u @ at.support))
