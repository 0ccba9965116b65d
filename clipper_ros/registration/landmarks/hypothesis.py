"""From a rough pose to a hypothesis: gather the pairs that fit, refit, and drop the others."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.geometry.se3 import from_parts, pose_gap
from clipper_ros.registration.landmarks.fit import improve
from clipper_ros.registration.landmarks.matches import (
    ANGLE,
    DRIFT,
    GAP,
    Matches,
    Motion,
    residuals,
    variances,
)
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.support import support

# A pair is dropped when χ² is this many of its standard deviations above its mean. For Gaussian
# noise that is about one true pair in two thousand, as the robust noise is a little low.
GATE = 8.0
# Refits look only at the pairs within this multiple of their limits' squares.
SHORTLIST = 9.0
# A fit has settled when its inliers stay, and its variances change by less than this share.
SETTLED, MAX_ROUNDS = 0.2, 8
# Sharper fits, tried in turn: by how much the gaps' variance is cut at first, and the gate.
SHARPER = ((9.0, 4.0), (3.0, 4.0), (1.0, 3.0), (1.0, 2.0))
# Rotations with ‖Ra - Rb‖² past this are 41° apart, or mirror images.
SAME_TURN = 1.0
# A user's own measure must agree between a pair and this share of a sample of the clique.
AGREEMENT, VETTING_SAMPLE = 0.5, 32


@dataclass(frozen=True, eq=False)
class Consensus:
    """A `motion`, its inlier `nodes`, the `noise` of each kind, and its `support` in nats."""

    motion: Motion
    nodes: Array
    noise: Array
    support: float


def grow(problem: Problem, motion: Motion, clique: Array) -> Consensus | None:
    """Return the hypothesis that a rough `motion` of `clique` leads to, if any pair fits it."""
    nominal, fitted = _nominal_noise(problem), problem.matches.take(clique)
    for _ in range(2):
        motion, _ = improve(fitted, motion, nominal, problem.scaled)
    return _settle(problem, motion, nominal, clique)


def sharpen(problem: Problem, hypothesis: Consensus) -> Consensus:
    """Return the hypothesis with less noise and fewer inliers, if that has more support.

    Where near misses are many they pass for noise, which in turn lets more of them in.
    """
    best = hypothesis
    for tighter, gate in SHARPER:
        trial = _settle(problem, best.motion, best.noise / (tighter, 1, 1), best.nodes, gate)
        if trial is not None and trial.support > best.support:
            best = trial
    return best


def pairs_that_fit(problem: Problem, motion: Motion) -> Array:
    """Return the one-to-one nodes that a given `motion` fits, for the noise of the settings."""
    nodes = np.arange(problem.graph.size)
    return _inliers(problem, nodes, problem.matches, motion, _nominal_noise(problem), GATE)


def gather(problem: Problem, hypothesis: Consensus) -> Consensus:
    """Return a hypothesis with all the pairs that its motion fits, for its noise."""
    near = _shortlist(problem, hypothesis.motion, hypothesis.nodes)
    fitting = problem.matches.take(near), hypothesis.motion, hypothesis.noise, GATE
    return replace(hypothesis, nodes=_inliers(problem, near, *fitting))


def _nominal_noise(problem: Problem) -> Array:
    return np.ones((len(problem.first_rows) - 1, 3))


def _settle(
    problem: Problem, motion: Motion, noise: Array, nodes: Array, gate: float = GATE
) -> Consensus | None:
    """Gather the pairs that fit, and refit the motion and the noise, until neither changes."""
    near = _shortlist(problem, motion, nodes)
    candidates = problem.matches.take(near)
    for _ in range(MAX_ROUNDS):
        previous, nodes = nodes, _inliers(problem, near, candidates, motion, noise, gate)
        if len(nodes) == 0:
            return None
        before = noise
        motion, noise = improve(problem.matches.take(nodes), motion, noise, problem.scaled)
        if np.array_equal(nodes, previous) and np.abs(noise / before - 1).max() < SETTLED:
            break
    return Consensus(motion, nodes, noise, support(problem, nodes, motion, noise))


def differ(problem: Problem, first: Consensus, second: Consensus) -> bool:
    """Return whether two poses put the inliers of the first further apart than their tolerance."""
    a, b, nodes = first.motion, second.motion, first.nodes
    turn = ((a.rotation - b.rotation) ** 2).sum()  # 2 angle², for a small angle
    if turn > SAME_TURN:
        return True
    limit = problem.matches.limits[nodes, GAP].max()
    turned = (np.sqrt(turn / 2) + abs(np.log(a.scale / b.scale))) * problem.radius
    shift, _ = motion_gap(a, b, problem.matches.source[nodes])
    return bool(shift**2 > limit or turned**2 > 4 * limit)


def motion_gap(a: Motion, b: Motion, anchors: Array) -> tuple[float, float]:
    """Return how far apart two motions put the middle of `anchors`, and the angle between them."""
    middle = anchors.mean(axis=0)
    return pose_gap(from_parts(a.rotation, a.move(middle)), from_parts(b.rotation, b.move(middle)))


def _shortlist(problem: Problem, motion: Motion, clique: Array) -> Array:
    matches = problem.matches
    cos = np.abs(dots(matches.source_axes @ motion.rotation.T, matches.target_axes))
    nodes = np.flatnonzero(matches.freedoms[:, ANGLE] * (1 - cos) <= 2 * matches.limits[:, ANGLE])
    matches = matches.take(nodes)
    nodes = nodes[within_limits(matches, residuals(matches, motion).squares / SHORTLIST)]
    if problem.own_measure and len(nodes):
        sample = thin(clique, VETTING_SAMPLE)
        agrees = (problem.graph.block(sample, nodes) > 0) | (sample[:, None] == nodes)
        nodes = nodes[agrees.mean(axis=0) >= AGREEMENT]
    return nodes


def within_limits(matches: Matches, squares: Array) -> Array:
    """Return which pairs are within the invariant's tolerances, whatever the noise seen."""
    limits = matches.limits.copy()
    limits[:, GAP] += limits[:, ANGLE] * squares[:, DRIFT] / 4
    return np.asarray(((squares <= limits) | (matches.freedoms == 0)).all(axis=1))


def _inliers(
    problem: Problem, nodes: Array, matches: Matches, motion: Motion, noise: Array, gate: float
) -> Array:
    """Return those of `nodes` that fit for the noise seen, one to one, in rising order."""
    squares = residuals(matches, motion).squares
    misfits = squares / variances(matches, squares, noise) * (matches.freedoms > 0)
    freedoms = matches.freedoms[:, GAP] + matches.freedoms[:, ANGLE]
    most = freedoms + gate * np.sqrt(2 * freedoms)
    fits = within_limits(matches, squares) & (misfits[:, GAP] + misfits[:, ANGLE] <= most)
    nodes = nodes[fits]
    costs = misfits[fits].sum(axis=1) - 2 * np.log(problem.graph.diagonal[nodes] + 1e-9)
    return _one_to_one(problem.pairs, nodes[np.argsort(costs, kind="stable")])


def _one_to_one(pairs: Array, ranked: Array) -> Array:
    """Go down the `ranked` nodes, and keep each whose two landmarks are still free."""
    own = pairs[ranked].T
    is_kept = (np.bincount(own[0])[own[0]] == 1) & (np.bincount(own[1])[own[1]] == 1)
    sources, targets, contested = set(), set(), np.flatnonzero(~is_kept)
    for rank, source, target in zip(contested.tolist(), *own[:, contested].tolist(), strict=True):
        if source not in sources and target not in targets:
            sources.add(source)
            targets.add(target)
            is_kept[rank] = True
    return np.sort(ranked[is_kept])
