"""The poses that would be as good as a given one if the scene were symmetric or repeated.

A room's four poses and four mirror images are built from the same twelve pairs of planes, and a
slide along a street keeps most pairs. No seed leads to each of these, so they are tried outright.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.invariants.geometry import centred
from clipper_ros.registration.landmarks.first_poses import MAX_PAIRS, SIGNS, frames
from clipper_ros.registration.landmarks.hypothesis import Consensus, within_limits
from clipper_ros.registration.landmarks.matches import ANGLE, DRIFT, GAP, Motion, residuals
from clipper_ros.registration.landmarks.plane_odds import SAME
from clipper_ros.registration.landmarks.problem import Problem
from clipper_ros.registration.landmarks.slides import (
    MAX_ENTRIES,
    Parallels,
    pair_weights,
    parallels,
)

# The 47 ways, besides the identity, to turn or mirror a cube onto itself.
SYMMETRIES = np.array(
    [signs[:, None] * rows for rows in itertools.permutations(np.eye(3)) for signs in SIGNS]
)[1:]
# A symmetry is tried on so many inliers, and this share of them must find a partner.
SAMPLE, MIN_SHARE = 12, 0.75
# Along each direction so many slides are followed, out of at most so many that are counted,
# and of fewer where slides times pairs would pass so many entries.
SLIDES, MAX_SLIDES = 2, 256
# So many of the turns that are slid to their best place are followed.
TURNS = 6
# A slide is read off the surfaces that face its direction to this cosine.
FACING = 0.7
# A pair whose squared gap is this share of its limit gives a slide half a vote.
SHARP = 0.1


def lookalikes(problem: Problem, hypothesis: Consensus) -> Iterator[tuple[Motion, Array]]:
    """Yield the motions that fit nearly as many landmarks, each with some pairs that it fits."""
    _, frame = frames(problem.matches.take(thin(hypothesis.nodes, MAX_PAIRS)))
    yield from _turned(problem, hypothesis, frame)
    yield from _slid(problem, hypothesis.motion, frame)
    if problem.matches.bare[hypothesis.nodes].any():
        yield from _turned_and_slid(problem, hypothesis, frame)


def _turned(
    problem: Problem, hypothesis: Consensus, frame: Array
) -> Iterator[tuple[Motion, Array]]:
    sample = thin(hypothesis.nodes, SAMPLE)
    sources, targets = problem.pairs[sample, 0], problem.pairs[hypothesis.nodes, 1]
    nodes = np.flatnonzero(
        np.isin(problem.pairs[:, 0], sources) & np.isin(problem.pairs[:, 1], targets)
    )
    matches = problem.matches.take(nodes)
    # Every symmetry of a set of landmarks keeps its centre in place. A patch counts as its plane.
    matched = problem.target.landmarks.take(targets)
    centre = centred(matched._replace(across=np.where(matched.across > 0, np.inf, 0))).centre
    rotation, shift, scale = hypothesis.motion
    for turn in frame.T @ SYMMETRIES @ frame:
        motion = Motion(turn @ rotation, turn @ (shift - centre) + centre, scale)
        fitting = nodes[within_limits(matches, residuals(matches, motion).squares)]
        if len(np.unique(problem.pairs[fitting, 0])) >= MIN_SHARE * len(sample):
            yield motion, fitting


def _slid(problem: Problem, motion: Motion, frame: Array) -> Iterator[tuple[Motion, Array]]:
    """Yield, along each row of `frame`, the slides that bring most surfaces onto others."""
    matches = problem.matches
    left = residuals(matches, motion)
    parallel = left.squares[:, ANGLE] <= matches.limits[:, ANGLE]
    nodes = np.flatnonzero(parallel & (matches.freedoms[:, GAP] == 1))
    matches, steps, normals = matches.take(nodes), left.steps[nodes], left.axes[nodes]
    gaps, spans, reach = dots(steps, normals), dots(steps, steps), matches.limits[:, GAP]
    drift = np.where(matches.freedoms[:, DRIFT] > 0, matches.limits[:, DRIFT], np.inf)
    for direction in frame:
        facing, along = normals @ direction, steps @ direction
        moved = (np.abs(facing) > FACING) & (gaps**2 > reach) & (spans - along**2 <= drift)
        seeds = thin(np.flatnonzero(moved), min(MAX_SLIDES, MAX_ENTRIES // (len(nodes) + 1)))
        slides = (gaps[seeds] / facing[seeds])[:, None]
        misfits = (gaps - slides * facing) ** 2 / reach
        fits = (misfits <= 1) & (spans - 2 * slides * along + slides**2 <= drift)
        votes = (fits / (1 + misfits / SHARP)).sum(axis=1)
        for _ in range(SLIDES):
            if not votes.any():
                break
            best = votes.argmax()
            yield motion._replace(shift=motion.shift + slides[best] * direction), nodes[fits[best]]
            votes[fits[best, seeds]] = 0


def _turned_and_slid(
    problem: Problem, hypothesis: Consensus, frame: Array
) -> Iterator[tuple[Motion, Array]]:
    """Yield the best of the turns of a cube, each slid to where its bare planes fit best.

    Planes at right angles fit somehow under every such turn, and each axis slides on its own. The
    cliques are too many to try, but the best shift along an axis is found outright.
    """
    rotation, shift, scale = hypothesis.motion
    planes = problem.matches.bare[hypothesis.nodes]
    weights = pair_weights(problem, hypothesis.nodes, hypothesis.noise, doubted=planes)
    # A turn lays one of six signed axes along each direction, so many turns share a slide.
    known: dict[tuple[int, ...], Array] = {}
    found = []
    for symmetry in (np.eye(3), *SYMMETRIES):
        turn = frame.T @ symmetry @ frame
        motion = Motion(turn @ rotation, turn @ shift, scale)
        pairs = parallels(problem, motion, hypothesis.noise, weights)
        if len(np.unique(pairs.sources)) < MIN_SHARE * planes.sum():
            continue
        keys = [(k, *row) for k, row in enumerate(symmetry.astype(int).tolist())]
        for key, direction in zip(keys, frame, strict=True):
            if key not in known:
                known[key] = _best_slide(pairs.across(direction, FACING**2), direction)
        shifts, odds = np.transpose([known[key] for key in keys])
        slide, total = shifts @ frame, odds.sum()
        fits = (pairs.gaps - pairs.normals @ slide) ** 2 <= SAME * pairs.variances
        if fits.any():
            found.append((total, motion._replace(shift=motion.shift + slide), pairs.nodes[fits]))
    for _, motion, nodes in sorted(found, key=lambda each: -each[0])[:TURNS]:
        yield motion, np.sort(nodes)


def _best_slide(pairs: Parallels, direction: Array) -> Array:
    """Return the likeliest shift along `direction`, and its log odds."""
    count = len(pairs.nodes)
    if count == 0:
        return np.zeros(2)
    shifts, odds, _ = pairs.profile(direction, thin(np.arange(count), MAX_ENTRIES // count + 1))
    return np.array([shifts[odds.argmax()], odds.max()])
