"""The motions that would be as good as a given one if the scene were symmetric or repeated.

A room's four poses are built from the same pairs of planes, and a slide along a street keeps most
pairs. No clique leads to each of these, so they are tried outright.
"""

from __future__ import annotations

import itertools

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.registration.landmarks.chance import Chance
from clipper_ros.registration.landmarks.fit import near
from clipper_ros.registration.landmarks.layout import poles
from clipper_ros.registration.landmarks.motions import Motions
from clipper_ros.registration.landmarks.problem import ANGLE, DRIFT, GAP, Problem
from clipper_ros.registration.landmarks.scoring import GUESS_SHIFT, Consensus
from clipper_ros.registration.landmarks.starts import SIGNS

# The 48 ways to turn or mirror a cube onto itself. The first is the identity.
SYMMETRIES = np.array(
    [signs[:, None] * rows for rows in itertools.permutations(np.eye(3)) for signs in SIGNS]
)
# Six of them lay every signed axis along every direction. `GROUPS` says, for each direction under
# each symmetry, which of their 18 rows is the same.
COVERING = np.array([0, 7, 24, 31, 32, 39])
GROUPS = np.einsum("skj,gj->skg", SYMMETRIES, SYMMETRIES[COVERING].reshape(-1, 3))
GROUPS = (GROUPS * (np.arange(18) % 3 == np.arange(3)[:, None])).argmax(axis=2)
# So many slides are followed along each direction, and so many turns that are slid to their best.
SLIDES, TURNS = 3, 6
# A turn is tried on so many inliers, and this share of them must find a partner.
SAMPLE, MIN_SHARE = 12, 0.75
# A slide is read off the surfaces that face its direction to this cosine.
FACING = 0.7
# A pair has half a vote at so many variances of its angle, and a guess has so many votes.
ASKEW, GUESS_VOTES = 8.0, 2.0
# Slides reach this many radii of the scene. They agree within these shares of a pose's tolerance.
SPAN, WINDOWS = 8.0, np.array([0.15, 0.3, 0.6])


def lookalikes(problem: Problem, chance: Chance, leader: Consensus) -> Motions:
    """Return the leader turned about its middle, and slid along its walls."""
    rows = problem.table[leader.nodes]
    is_surface = problem.freedoms[GAP, leader.nodes] == 1
    if is_surface.any():
        directions = poles(rows[is_surface, 9:12], problem.limits[ANGLE, leader.nodes].max())
        left, _, right = np.linalg.svd(directions)
        frame = left @ right
    else:
        arms = rows[:, 6:9] - rows[:, 6:9].mean(axis=0)
        moments = arms.T @ arms + problem.radius**2 * rows[:, 9:12].T @ rows[:, 9:12]
        frame = np.linalg.eigh(moments)[1].T
    turns, middle, motion = frame.T @ SYMMETRIES @ frame, rows[:, 6:9].mean(axis=0), leader.motion
    turned = Motions.of(
        turns @ motion.rotations, turns @ (motion.shifts[0] - middle) + middle, motion.scales
    )
    is_new = problem.are_upright(turned) & (np.arange(turned.size) > 0)
    if not is_surface.any():
        return _fitting(problem, leader, turned.take(is_new))
    is_bare = not problem.freedoms[DRIFT, leader.nodes].any()
    groups, slides, votes = _slides(
        problem, chance, leader, turned.take(COVERING if is_bare else 0), directions
    )
    steps = [
        slide * way
        for k, way in enumerate(directions)
        for slide in _peaks(slides[groups == k], votes[groups == k], leader.reach)
    ]
    slid = Motions.of(motion.rotations, motion.shifts + np.reshape(steps, (-1, 3)), motion.scales)
    if not is_bare:
        return Motions.joined(slid, _fitting(problem, leader, turned.take(is_new)))
    # Planes at right angles fit somehow under every turn, and each direction slides on its own.
    best, order = np.zeros((2, 3 * len(COVERING))), np.argsort(votes, kind="stable")
    best[:, groups[order]] = slides[order], votes[order]
    turned.shifts[:] += best[0, GROUPS] @ directions
    totals = best[1, GROUPS].sum(axis=1) * problem.are_upright(turned)
    order = np.argsort(-totals, kind="stable")[:TURNS]
    return Motions.joined(slid, turned.take(order[totals[order] > 0]))


def _fitting(problem: Problem, leader: Consensus, motions: Motions) -> Motions:
    """Return the motions under which most of a sample of the leader's sources have a partner."""
    is_sampled = np.zeros(problem.first_rows[-1, 0], bool)
    is_sampled[problem.pairs[0, sample := thin(leader.nodes, SAMPLE)]] = True
    fits = near(problem, motions, problem.limits, np.flatnonzero(is_sampled[problem.pairs[0]]))
    return motions.take(fits.total() >= MIN_SHARE * len(sample))


def _slides(
    problem: Problem, chance: Chance, leader: Consensus, motions: Motions, directions: Array
) -> tuple[Array, Array, Array]:
    """Return each slide that brings a surface onto another, and the votes of others like it.

    The first array has 3 × the motion + the direction of each.
    """
    limits = np.where(problem.freedoms[GAP] == 1, problem.limits, -1.0)
    limits[[GAP, DRIFT]] = np.inf
    parallel = near(problem, motions, limits)
    parallel = parallel._replace(noise=parallel.noise * leader.noise[:, None])
    (left, spread), nodes = parallel.residuals(problem), parallel.nodes
    facing, along = directions @ left[6:9], directions @ left[3:6]
    slides = (left[3:6] * left[6:9]).sum(axis=0) / np.where(np.abs(facing) > FACING, facing, np.inf)
    drifts = left[GAP] + left[DRIFT] - 2 * slides * along + slides**2
    span = SPAN * problem.radius
    ways, entries = np.nonzero(
        (np.abs(facing) > FACING)
        & (drifts <= problem.limits[DRIFT, nodes])
        & (np.abs(slides) < span)
    )
    groups, slides = 3 * parallel.owners[entries] + ways, slides[ways, entries]
    order = np.argsort(places := 4 * span * groups + slides, kind="stable")
    groups, slides, entries, places = groups[order], slides[order], entries[order], places[order]
    # A pair counts for less if its walls have many, and if it is askew for the noise seen.
    weights = chance.shares[nodes] / (1 + left[ANGLE] / (ASKEW * spread[ANGLE]))
    sums = np.concatenate([[0], np.cumsum(weights[entries])])
    reaches = np.sqrt(leader.reach) * WINDOWS[:, None]
    votes = (
        sums[places.searchsorted(places + reaches)] - sums[places.searchsorted(places - reaches)]
    ).sum(axis=0)
    if problem.guess:
        away = slides - ((problem.guess.shifts - motions.shifts) @ directions.T).ravel()[groups]
        votes += len(WINDOWS) * GUESS_VOTES / (1 + (away / (2 * GUESS_SHIFT * problem.radius)) ** 2)
    return groups, slides, votes


def _peaks(slides: Array, votes: Array, reach: float) -> list[float]:
    """Return the best slides that differ from each other, and from none."""
    peaks: list[float] = []
    votes = votes * (slides**2 > reach / 4)
    while len(peaks) < SLIDES and votes.any():
        peaks.append(slides[votes.argmax()])
        votes = votes * ((slides - peaks[-1]) ** 2 > reach)
    return peaks
