"""Every slide of a pose across bare planes, whether or not the search came upon it.

Planes that lie along a direction say nothing about it. So however many pairs a pose has, each
direction rests on those that face it, and they alone must rule out all other shifts.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.registration.landmarks.hypothesis import Consensus
from clipper_ros.registration.landmarks.layout import poles
from clipper_ros.registration.landmarks.matches import ANGLE, GAP, Motion, residuals, variances
from clipper_ros.registration.landmarks.plane_odds import (
    SAME,
    by_chance,
    gap_density,
    odds_of_one_more,
    width,
)
from clipper_ros.registration.landmarks.problem import Problem

# Slides times pairs may reach so many entries. Past that a sample of the slides is taken.
MAX_ENTRIES = 2**20


class Slides(NamedTuple):
    """The poses that differ from one by a shift along `direction`, each with its odds against it.

    Attributes:
        shifts, odds: in metres, the slides that bring planes onto each other.
        unshared: the odds that no plane across the direction is shared, and any shift will do.
        enclosed: every plane across the direction has a partner, as a floor and a ceiling do.
    """

    direction: Array
    shifts: Array
    odds: Array
    unshared: float
    enclosed: bool


class Parallels(NamedTuple):
    """The pairs of bare planes that a rotation makes parallel, ordered by their source plane."""

    nodes: Array
    sources: Array
    normals: Array
    gaps: Array
    variances: Array
    weights: Array  # times the density of its gap, the odds that a pair is true

    def across(self, direction: Array, limit: float) -> Parallels:
        """Return those that a slide along `direction` moves."""
        moved = (self.normals @ direction) ** 2 > limit
        return Parallels(*(field[moved] for field in self))

    def profile(self, direction: Array, seeds: Array) -> tuple[Array, Array, Array]:
        """Return the slides that close the gaps `seeds`, their log odds, and how dense they lie."""
        facing = self.normals @ direction
        shifts = self.gaps[seeds] / facing[seeds]
        fits = gap_density((self.gaps - shifts[:, None] * facing) ** 2, self.variances)
        firsts = np.flatnonzero(np.diff(self.sources, prepend=-1))
        odds = np.log1p(np.add.reduceat(fits * self.weights, firsts, axis=1)).sum(axis=1)
        return shifts, odds, fits @ np.abs(facing)


def pair_weights(problem: Problem, nodes: Array, noise: Array, *, doubted: Array) -> Array:
    """Return `Parallels.weights` of all pairs, given the inliers `nodes`, some `doubted`."""
    weights, kinds = np.zeros(problem.graph.size), problem.matches.kind
    for kind in np.unique(kinds[problem.matches.bare]):
        pairs, ours = np.flatnonzero(kinds == kind), kinds[nodes] == kind
        # The odds of one more pair grow with those there are: midway through the doubted ones.
        matched = max(ours.sum() - max((ours & doubted).sum() + 1, 2) / 2, 0)
        chance = by_chance(problem, pairs, noise).densities.max(axis=0)
        weights[pairs] = odds_of_one_more(problem, kind, np.array(matched)) / chance
    return weights


def parallels(problem: Problem, motion: Motion, noise: Array, weights: Array) -> Parallels:
    """Return the pairs of bare planes that `motion` makes parallel, whatever their gap."""
    matches = problem.matches
    cos = dots(matches.source_axes @ motion.rotation.T, matches.target_axes)
    chords = 2 - 2 * np.where(matches.signed, cos, np.abs(cos))
    nodes = np.flatnonzero(matches.bare & (chords <= matches.limits[:, ANGLE]))
    nodes = nodes[np.argsort(problem.pairs[nodes, 0], kind="stable")]
    matches = matches.take(nodes)
    left = residuals(matches, motion)
    spread = variances(matches, left.squares, noise)
    # A pair that is askew for the noise seen counts for less.
    weights = weights[nodes] / (1 + (left.squares[:, ANGLE] / (SAME * spread[:, ANGLE])) ** 3)
    gaps = dots(left.steps, left.axes)
    return Parallels(nodes, problem.pairs[nodes, 0], left.axes, gaps, spread[:, GAP], weights)


def slides(problem: Problem, hypothesis: Consensus) -> Iterator[Slides]:
    """Yield the slides of a pose along each direction that only bare planes hold."""
    inliers = problem.matches.take(hypothesis.nodes)
    # Chance works by leaving out what does not fit, so a kind that is matched in full holds firm.
    matched = np.bincount(inliers.kind, minlength=len(problem.counts))
    loose = inliers.bare & (matched < problem.counts.max(axis=1))[inliers.kind]
    if not loose.any():
        return
    limit = inliers.limits[loose, ANGLE].max()
    motion, nodes, noise = hypothesis.motion, hypothesis.nodes, hypothesis.noise
    for direction in poles(inliers.target_axes[loose], limit):
        along = (inliers.target_axes @ direction) ** 2
        held = inliers.firm[:, 0] * along + inliers.firm[:, 1] * (1 - along) > limit
        if (held & ~loose).any():
            continue
        weights = pair_weights(problem, nodes, noise, doubted=held)
        facing = parallels(problem, motion, noise, weights).across(direction, limit)
        if np.isin(facing.nodes, nodes).any():
            yield _weighed(problem, hypothesis, facing, direction, limit)


def _weighed(
    problem: Problem, hypothesis: Consensus, pairs: Parallels, direction: Array, limit: float
) -> Slides:
    """Integrate the odds over the slide, with the pairs' own gaps as the samples."""
    inlier = np.isin(pairs.nodes, hypothesis.nodes)
    own = inlier | (pairs.gaps**2 <= SAME * pairs.variances[inlier].min())
    groups = np.flatnonzero(own), np.flatnonzero(~own)
    samples = [thin(group, max(MAX_ENTRIES // len(own), 1)) for group in groups]
    shifts, odds, crowding = pairs.profile(direction, np.concatenate(samples))
    top, count = odds.max(), len(samples[0])
    masses = (np.exp(odds - top) - np.exp(-top)) / crowding
    ours = masses[:count].mean() * len(groups[0]) + np.finfo(float).tiny ** 0.5
    theirs = masses[count:] * len(groups[1]) / max(len(samples[1]), 1)

    # It is even odds that the planes across a direction are like the others, or are all shared.
    enclosed = _enclosed(problem, hypothesis, pairs.nodes[inlier], direction, limit)
    if enclosed:
        kinds = np.unique(problem.matches.kind[pairs.nodes[inlier]])
        matched = np.isin(problem.matches.kind[hypothesis.nodes], kinds).sum()
        share = matched / (problem.counts[kinds].sum() - matched)
        ours *= 1 + 1 / max(share ** inlier.sum(), np.finfo(float).eps)
    unshared = float(width(problem) * np.exp(-top) / ours)
    return Slides(direction, shifts[count:], theirs / ours, unshared, enclosed)


def _enclosed(
    problem: Problem, hypothesis: Consensus, nodes: Array, direction: Array, limit: float
) -> bool:
    """Return whether `nodes` hold every bare plane of both views that faces `direction`."""
    matches = problem.matches
    sides = matches.source_axes @ hypothesis.motion.rotation.T, matches.target_axes
    return all(
        np.isin(rows[matches.bare & ((axes @ direction) ** 2 > limit)], rows[nodes]).all()
        for axes, rows in zip(sides, problem.pairs.T, strict=True)
    )
