"""The search for poses: the densest clique, cliques around other seeds, and look-alikes."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.graph.affinity import Affinity
from clipper_ros.graph.ascent import ascend
from clipper_ros.graph.rounding import feasible_nodes
from clipper_ros.graph.search import degree_start, densest_clique
from clipper_ros.invariants.degrees import excess_degrees
from clipper_ros.kernels.seeds import grow_cliques
from clipper_ros.registration.landmarks.chance import Chance
from clipper_ros.registration.landmarks.fit import GATE, Fits, near, settle, shortlist
from clipper_ros.registration.landmarks.lookalikes import lookalikes
from clipper_ros.registration.landmarks.motions import Motions
from clipper_ros.registration.landmarks.problem import DRIFT, GAP, Problem
from clipper_ros.registration.landmarks.scoring import Consensus, distinct, scored
from clipper_ros.registration.landmarks.starts import CLIQUE_SIZE, rough_motions

# Seeds are taken among this many nodes at most.
SEARCH_NODES = 4096
# So many seeds give a clique, so many of their motions are fitted, and so many hypotheses are kept.
SEEDS, FITTED, KEPT = 32, 24, 24
# With this much support, in nats, a pose of points needs no seeds. A rival has at least this share
# of a leader's inliers.
CLEAR_SUPPORT, RIVAL_SHARE = 15.0, 0.5
# A leader with less than this support is sharpened. A mirror image within this score is a leader.
SHARP_SUPPORT, CLOSE_SCORE = 200.0, 5.0
# A rival clique is sought in a sample, in which it would have so many pairs.
SEEN_IN_SAMPLE = 16
# From four times this many pairs a sample gives the cliques, if it holds so many inliers.
SAMPLE_PAIRS, ENOUGH_INLIERS = 2048, 256
# What a rough guess may be off by: radians, and radii of the scene.
OFF_ANGLE, OFF_SHIFT = 0.5, 0.7
# Where near misses are many they pass for noise, which in turn lets more of them in. So a leader is
# fitted again: by how much its gaps' variance is cut at first, and the gate.
SHARPER = np.array([(16.0, 4.0), (4.0, 3.0), (16.0, 2.0), (4.0, 1.5)])
LOOKALIKE_ROUNDS, MIN_PAIRS = 3, 3


def find_hypotheses(problem: Problem, chance: Chance) -> list[Consensus]:
    """Return distinct hypotheses, mirrored ones too, the best first."""
    search = _Search(problem, chance)
    if (problem.freedoms[GAP] == 3).all():
        search.follow(_two_densest(problem))
        if search.found and search.found[0].support >= CLEAR_SUPPORT and not problem.guess:
            return search.found
    search.follow(_seeded(problem))
    return search.found


class _Search:
    """The hypotheses `found` so far, best first."""

    def __init__(self, problem: Problem, chance: Chance) -> None:
        self.found: list[Consensus] = []
        self._challenged: list[Consensus] = []
        self._problem, self._chance = problem, chance

    def follow(self, cliques: Array) -> None:
        """Add the hypotheses that cliques lead to, and challenge the leaders until they hold."""
        problem = self._problem
        self._add(settle(problem, shortlist(problem, rough_motions(problem, cliques, FITTED))))
        for _ in range(LOOKALIKE_ROUNDS):
            if not (leaders := [each for each in self._leaders() if self._is_new(each)]):
                break
            self._challenged += leaders
            self._challenge(leaders)

    def _leaders(self) -> list[Consensus]:
        """Return the best hypothesis, and the best of the other hand if that is close."""
        others = [each for each in self.found if each.mirrors != self.found[0].mirrors]
        return self.found[:1] + [
            e for e in others[:1] if e.score > self.found[0].score - CLOSE_SCORE
        ]

    def _is_new(self, leader: Consensus) -> bool:
        if not self._challenged:
            return True
        tried = Motions.joined(*(each.motion for each in self._challenged))
        return bool(leader.separations(self._problem, tried).min() > 1)

    def _challenge(self, leaders: list[Consensus]) -> None:
        """Add the look-alikes of some hypotheses, and sharper fits of them."""
        problem = self._problem
        alike = [lookalikes(problem, self._chance, each) for each in leaders]
        blunt = [each for each in leaders if each.support < SHARP_SUPPORT]
        sharper = [each.motion for each in blunt for _ in SHARPER]
        if not (motions := Motions.joined(*sharper, *alike)).size:
            return
        fits = shortlist(problem, motions)
        gates = np.full(fits.motions.size, GATE)
        for k, each in enumerate(blunt):
            own = slice(k * len(SHARPER), (k + 1) * len(SHARPER))
            fits.noise[:, own], gates[own] = each.noise[:, None], SHARPER[:, 1]
            fits.noise[GAP, own] /= SHARPER[:, :1]
        kept = fits.total() >= RIVAL_SHARE * min(len(each.nodes) for each in leaders)
        if kept.any():
            fits = fits.where(kept)
            self._add(settle(problem, fits, gates[kept][fits.owners]))

    def _add(self, fits: Fits) -> None:
        new = scored(self._problem, self._chance, fits)
        found = self._distinct(self.found + new) if self.found else new
        # Fewer pairs fit in countless ways. They are no pose, and count as chance.
        self.found = ([each for each in found if len(each.nodes) >= MIN_PAIRS] or found)[:KEPT]

    def _distinct(self, hypotheses: list[Consensus]) -> list[Consensus]:
        if len(hypotheses) < 2:
            return hypotheses
        motions, problem = Motions.joined(*(each.motion for each in hypotheses)), self._problem
        pivots = np.array([each.pivot for each in hypotheses])
        reaches, scores, points = np.array([(e.reach, e.score, e.points) for e in hypotheses]).T
        return [hypotheses[k] for k in distinct(problem, motions, pivots, reaches, scores, points)]


def _two_densest(problem: Problem) -> Array:
    """Return the paper's answer, and a clique among the other nodes if it could rival that."""
    nodes, first = np.arange(problem.graph.size), np.empty(0, np.int64)
    if len(nodes) >= 4 * SAMPLE_PAIRS:
        nodes = np.sort(np.random.RandomState(0).permutation(nodes)[:SAMPLE_PAIRS])
        first = densest_clique(problem.graph.subgraph(nodes)).nodes
    if len(first) < ENOUGH_INLIERS:
        nodes, first = np.arange(problem.graph.size), densest_clique(problem.graph).nodes
    first, others, enough = nodes[first], np.delete(nodes, first), RIVAL_SHARE * len(first)
    if len(others) < enough:
        return _padded(first)
    sample = thin(others, min(int(SEEN_IN_SAMPLE * len(others) / enough), SEARCH_NODES))
    second = sample[_climbed(problem.graph.subgraph(sample))]
    # Half as many may be all that the luck of the draw has left of it.
    is_rival = len(second) >= enough * len(sample) / len(others) / 2
    return np.vstack([_padded(each) for each in (first, second)[: 1 + is_rival]])


def _climbed(graph: Affinity) -> Array:
    return feasible_nodes(graph, ascend(graph, degree_start(graph)[0]))


def _seeded(problem: Problem) -> Array:
    """Return cliques around the best connected nodes, and around those that suit a guess."""
    order = np.arange(problem.graph.size)
    if len(order) > SEARCH_NODES:  # the most similar, and of patches the largest; else at random
        order = np.random.RandomState(0).permutation(order)
        sizes = problem.sizes(slice(None)).min(axis=0)
        merit = problem.graph.diagonal * np.where(problem.freedoms[DRIFT] > 0, sizes, 1)
        order = order[np.argsort(-merit[order], kind="stable")]
    cliques = [_around_seeds(problem, order, SEEDS)]
    if problem.guess:
        reach = (OFF_SHIFT * problem.radius) ** 2
        limits = problem.limits + np.array([[reach], [OFF_ANGLE**2], [reach]])
        if len(nodes := near(problem, problem.guess, limits).nodes):
            cliques.append(_around_seeds(problem, thin(nodes, SEARCH_NODES), SEEDS // 2))
    return np.vstack(cliques)


def _around_seeds(problem: Problem, nodes: Array, count: int) -> Array:
    nodes = np.sort(nodes[:SEARCH_NODES])
    graph = problem.graph if len(nodes) == problem.graph.size else problem.graph.subgraph(nodes)
    seeds = np.argsort(-excess_degrees(graph, problem.pairs[:, nodes].T), kind="stable")
    cliques = grow_cliques(graph.weights(), seeds, count, CLIQUE_SIZE)
    cliques = np.vstack([_padded(_climbed(graph)), cliques])
    return np.where(cliques >= 0, nodes[cliques], -1)


def _padded(clique: Array) -> Array:
    row = np.full((1, CLIQUE_SIZE), -1)
    row[0, : len(clique)] = thin(clique, CLIQUE_SIZE)
    return row
