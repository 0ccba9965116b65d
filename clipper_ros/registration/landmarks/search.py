"""The search for poses: the densest clique first, then cliques around what is left unexplained."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import Affinity
from clipper_ros.graph.ascent import ascend
from clipper_ros.graph.rounding import feasible_nodes
from clipper_ros.graph.search import degree_start, densest_clique
from clipper_ros.registration.landmarks.first_poses import first_motions
from clipper_ros.registration.landmarks.fit import improve
from clipper_ros.registration.landmarks.hypothesis import Hypothesis, differ, grow, nominal_noise
from clipper_ros.registration.landmarks.matches import ANGLE, DRIFT, GAP, Motion, residuals
from clipper_ros.registration.landmarks.problem import Problem

# Further cliques are sought among this many nodes at most.
SEARCH_NODES = 4096
# The search ends after so many seeds, or so many in a row that led nowhere near the best pose.
MAX_SEEDS, PATIENCE = 96, 12
# Patience starts only once a pose has this much support, in nats.
CLEAR_SUPPORT = 20.0
# A clique is followed up if it has this share of the largest one's nodes.
WORTH_A_POSE = 0.5
# What a rough guess may be off by: radians, and radii of the scene.
GUESS_ANGLE, GUESS_SHIFT = 0.5, 0.5


def find_hypotheses(problem: Problem, guess: Motion | None) -> list[Hypothesis]:
    """Return distinct hypotheses, mirrored ones too, the best supported first."""
    search = _Search(problem)
    names, graph = _searched_part(problem)
    whole = graph.size < problem.graph.size and not problem.matches.freedoms[:, DRIFT].any()
    search.follow(
        densest_clique(problem.graph).nodes if whole else names[densest_clique(graph).nodes]
    )
    if guess is not None:
        search.follow(_clique_near(problem, guess), always=True)

    promise = _promise(graph)
    untried, idle = np.ones(graph.size, bool), 0
    for turn in range(MAX_SEEDS):
        untried &= ~search.explained[names]
        if idle >= PATIENCE or not untried.any():
            break
        ranking = promise
        if turn % 3 == 2 and search.found:
            # A pose that is the best one but for a slide or a flip shares many of its pairs.
            best = np.flatnonzero(np.isin(names, search.found[0].nodes))
            ranking = (
                graph.sum_rows(best, np.ones(len(best), np.int32))[0] if len(best) else promise
            )
        seed = int(np.where(untried, ranking, -1).argmax())
        clique = _clique_with(graph, seed)
        untried[clique] = False
        close = search.follow(names[clique])
        idle = 0 if close or not search.is_clear() else idle + 1
    return search.found


class _Search:
    """The hypotheses found so far, best first, and the nodes that one of them explains."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.found: list[Hypothesis] = []
        self.explained = np.zeros(problem.graph.size, bool)
        self._largest = 0

    def is_clear(self) -> bool:
        return bool(self.found) and self.found[0].support >= CLEAR_SUPPORT

    def follow(self, clique: Array, always: bool = False) -> bool:
        """Add the poses that `clique` leads to. Return whether a new one comes near the best."""
        problem, close = self.problem, False
        self._largest = max(self._largest, len(clique))
        if len(clique) < WORTH_A_POSE * self._largest and not always:
            return False
        for motion, rows in first_motions(problem.matches.take(clique), problem.scaled):
            if len(rows) < WORTH_A_POSE**2 * self._largest and not always:
                continue
            fitted = problem.matches.take(clique[rows])
            for _ in range(2):
                motion = improve(fitted, motion, nominal_noise(problem), problem.scaled)[0]
            if self._known(motion) is None and (grown := grow(problem, motion, clique[rows])):
                close |= self._add(grown) and grown.support > self.found[0].support / 2
        return close

    def _known(self, motion: Motion) -> Hypothesis | None:
        same = (h for h in self.found if not differ(self.problem, h.motion, motion, h.nodes))
        return next(same, None)

    def _add(self, hypothesis: Hypothesis) -> bool:
        """Keep `hypothesis` unless a better one has its pose. Return whether its pose is new."""
        self.explained[hypothesis.nodes] = True
        twin = self._known(hypothesis.motion)
        if twin is None or twin.support < hypothesis.support:
            others = [each for each in self.found if each is not twin]
            self.found = sorted([*others, hypothesis], key=lambda each: -each.support)
        return twin is None


def _searched_part(problem: Problem) -> tuple[Array, Affinity]:
    """Return the nodes to search, and their graph: those of large, similar patches, else any."""
    graph = problem.graph
    if graph.size <= SEARCH_NODES:
        return np.arange(graph.size), graph
    order = np.random.RandomState(0).permutation(graph.size)
    sides = problem.source, problem.target
    sizes = np.minimum(
        *(v.landmarks.across[rows] for v, rows in zip(sides, problem.pairs.T, strict=True))
    )
    merit = graph.diagonal * np.where(problem.matches.freedoms[:, DRIFT] > 0, sizes, 1)
    names = np.sort(order[np.argsort(-merit[order], kind="stable")[:SEARCH_NODES]])
    return names, graph.subgraph(names)


def _promise(graph: Affinity) -> Array:
    return degree_start(graph)[0]


def _clique_with(graph: Affinity, seed: int) -> Array:
    """Return a dense clique that holds `seed`."""
    neighbours = np.flatnonzero(graph.block(np.array([seed]), np.arange(graph.size))[0])
    if len(neighbours) == 0:
        return np.array([seed])
    part = graph.subgraph(neighbours)
    return np.r_[seed, neighbours[feasible_nodes(part, ascend(part, degree_start(part)[0]))]]


def _clique_near(problem: Problem, guess: Motion) -> Array:
    """Return the clique that the ascent reaches from the pairs that `guess` nearly fits."""
    squares = residuals(problem.matches, guess).squares
    misfits = squares[:, GAP] / (GUESS_SHIFT * problem.radius) ** 2
    misfits += squares[:, ANGLE] / GUESS_ANGLE**2
    # Each landmark's nearest partner, and no other: a rival pose then has no clique to offer.
    order = np.argsort(misfits, kind="stable")
    nodes = np.sort(order[np.unique(problem.pairs[order, 0], return_index=True)[1]])
    return np.asarray(nodes[densest_clique(problem.graph.subgraph(nodes)).nodes])
