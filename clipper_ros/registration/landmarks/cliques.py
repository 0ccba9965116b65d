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

# Cliques are sought among this many nodes at most.
SEARCH_NODES = 4096
# A clique with this many nodes in a sample would have been found in it.
SEEN_IN_SAMPLE = 10
# A seed's clique is sought among so many of its closest neighbours. The pose finds the rest.
MAX_NEIGHBOURS = 768
# The count of visits that marks a node which is to be no seed again.
SPENT = 2**30
# What a rough guess may be off by: radians, and radii of the scene.
OFF_ANGLE, OFF_SHIFT = 0.5, 0.5


class Cliques:
    """Hands out cliques around seeds, each seed once. Nodes are those of the problem's graph."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._names = _nodes_to_search(problem)
        whole = len(self._names) == problem.graph.size
        self._graph = problem.graph if whole else problem.graph.subgraph(self._names)
        self._promise = excess_degrees(self._graph, problem.pairs[self._names])
        self._visits, self._visits_beside = np.zeros((2, len(self._names)), np.int64)
        self._seen: set[bytes] = set()

    def densest(self) -> Array:
        """Return the paper's answer among the nodes that are searched."""
        return np.asarray(self._names[densest_clique(self._graph).nodes])

    def may_hide_more_than(self, nodes: Array) -> bool:
        """Return whether a clique larger than `nodes` could have slipped through the sample.

        Patches are no random sample: the largest are searched, and they are the surest.
        """
        graph = self._problem.graph
        patches = np.count_nonzero(self._problem.matches.freedoms[:, DRIFT]) > graph.size / 2
        seen = len(nodes) * self._graph.size / graph.size
        return bool(self._graph is not graph and not patches and seen < SEEN_IN_SAMPLE)

    def near(self, guess: Motion) -> Array:
        """Return the densest clique among each landmark's nearest partner under `guess`."""
        problem = self._problem
        squares = residuals(problem.matches, guess).squares
        misfits = squares[:, GAP] / (OFF_SHIFT * problem.radius) ** 2
        order = np.argsort(misfits + squares[:, ANGLE] / OFF_ANGLE**2, kind="stable")
        nodes = np.sort(order[np.unique(problem.pairs[order, 0], return_index=True)[1]])
        return np.asarray(nodes[densest_clique(problem.graph.subgraph(nodes)).nodes])

    def promising(self, count: int) -> list[Array]:
        """Return the cliques of the next `count` well-connected seeds, densest first."""
        return self._around(self._promise, self._visits, count)

    def beside(self, nodes: Array, count: int) -> list[Array]:
        """Return the cliques of `count` seeds that agree with many of `nodes`, densest first.

        They lead to the poses that differ from that of `nodes` by no more than a slide or a flip.
        """
        members = np.isin(self._names, nodes)
        if not members.any():
            return []
        rows = np.flatnonzero(members)
        conflicts = self._graph.sum_rows(rows, np.ones(len(rows), np.int32))[1]
        self._visits_beside[members] = SPENT
        return self._around(-conflicts, self._visits_beside, count)

    def _around(self, ranking: Array, visits: Array, count: int) -> list[Array]:
        """Take as seeds the best ranked of the nodes that have been in the fewest cliques."""
        found: list[Clique] = []
        for _ in range(count):
            if visits.min() >= SPENT:
                break
            seed = int(np.where(visits == visits.min(), ranking, -np.inf).argmax())
            clique = _clique_with(self._graph, seed)
            visits[clique.nodes] += 1
            visits[seed] = SPENT
            if (key := np.sort(clique.nodes).tobytes()) not in self._seen:
                self._seen.add(key)
                found.append(clique)
        return [self._names[each.nodes] for each in sorted(found, key=lambda each: -each.density)]

    def explain(self, nodes: Array, *, for_good: bool) -> None:
        """Put off `nodes` as seeds, or drop them: they would lead to a pose that is known."""
        self._visits += np.isin(self._names, nodes) * (SPENT if for_good else 1)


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
    weights = graph.block(np.array([seed]), np.arange(graph.size))[0]
    closest = np.argsort(~weights, kind="stable")[: min(np.count_nonzero(weights), MAX_NEIGHBOURS)]
    neighbours = np.sort(closest)
    if len(neighbours) == 0:
        return Clique(np.array([seed]), 0.0)
    part = graph.subgraph(neighbours)
    at = ascend(part, degree_start(part)[0])
    return Clique(np.r_[seed, neighbours[feasible_nodes(part, at)]], float(at.u @ at.support))
