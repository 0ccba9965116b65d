"""From cliques to rough motions. A clique's measures survive a mirror and a change of sign."""

from __future__ import annotations

import itertools

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.registration.landmarks.fit import Fits, improve, solve_damped
from clipper_ros.registration.landmarks.motions import Motions
from clipper_ros.registration.landmarks.problem import ANGLE, DRIFT, GAP, Problem
from clipper_ros.registration.landmarks.scoring import by_guess

SIGNS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))
# So many pairs of a clique are plenty for a rough motion.
CLIQUE_SIZE = 12
ENDS = np.array(np.triu_indices(CLIQUE_SIZE, 1))
SHIFT_ROUNDS = 3
# A motion is worth following if it fits this share of what the best one of its clique fits.
PROMISING = 0.75
# A pair belongs to a rough motion if it fits this share as well as the best pair does.
FITS = 0.25
# Against a guess, a pair that fits counts as so many nats.
NATS_A_PAIR = 5.0


def rough_motions(problem: Problem, cliques: Array, most: int) -> Motions:
    """Return the `most` motions that best fit (c, CLIQUE_SIZE) cliques, filled up with -1."""
    is_member, rows = cliques >= 0, problem.table[cliques]
    source, target = frames(problem, cliques)
    rotations = (target.transpose(0, 2, 1)[:, None] * SIGNS[:, None]) @ source[:, None]
    middles = (rows * is_member[..., None]).sum(axis=1) / is_member.sum(axis=1, keepdims=True)
    scales = _scales(rows, is_member) if problem.scaled else np.ones(len(cliques))
    shifts = (
        middles[:, None, 6:9]
        - (rotations @ (scales[:, None] * middles[:, :3])[:, None, :, None])[..., 0]
    )
    motions = Motions.of(rotations, shifts, scales.repeat(len(SIGNS)))
    members = cliques.repeat(len(SIGNS), axis=0)
    fits = Fits.of(
        problem, motions, np.flatnonzero(members >= 0) // CLIQUE_SIZE, members[members >= 0]
    )
    fits, fit = _shifted(problem, fits)
    totals = (fits.total(fit) * problem.are_upright(motions)).reshape(-1, len(SIGNS))
    totals = (totals * (totals >= PROMISING * totals.max(axis=1, keepdims=True))).ravel()
    kept = np.zeros(len(totals), bool)
    merits = (totals > 0) * (totals + np.maximum(by_guess(problem, fits.motions), 0) / NATS_A_PAIR)
    kept[np.argsort(-merits, kind="stable")[:most]] = True
    best = np.maximum.reduceat(fit, np.flatnonzero(np.diff(fits.owners, prepend=-1)))
    fits = fits.only(fit >= FITS * best[fits.owners]).where(kept & (totals > 0))
    for _ in range(2):
        fits = improve(problem, fits, *fits.residuals(problem))._replace(noise=fits.noise)
    return fits.motions


def frames(problem: Problem, cliques: Array) -> Array:
    """Return (2, c, 3, 3): a frame in each view, the same but for the sign of each of its rows.

    It is built on the two best known directions: axes, or steps between landmarks that cannot
    slide far. A step between parallel lines is known once the lines' direction is taken out.
    """
    rows, is_member = problem.table[cliques], cliques >= 0
    nominal, freedoms = problem.nominal[:, cliques], problem.freedoms[:, cliques]
    anchors, axes = (np.array([rows[..., k : k + 3], rows[..., k + 6 : k + 9]]) for k in (0, 3))
    slack = nominal[GAP] + nominal[DRIFT] * (freedoms[DRIFT] > 0)
    noises = np.sqrt(np.hstack([nominal[ANGLE], slack[:, ENDS[0]] + slack[:, ENDS[1]]]))
    steps = anchors[:, :, ENDS[1]] - anchors[:, :, ENDS[0]]
    directions = np.concatenate([axes, steps], axis=2) / noises[..., None]
    # Where the landmarks give no direction, any will do.
    spare = np.broadcast_to(1e-3 * np.eye(3), (2, len(cliques), 3, 3))
    directions = np.concatenate([directions, spare], axis=2)

    def longest(located: Array) -> Array:
        between = located[:, ENDS[0]] & located[:, ENDS[1]]
        usable = np.hstack([is_member, between, np.ones((len(cliques), 3), bool)])
        best = (dots(directions, directions).min(axis=0) * usable).argmax(axis=1)
        found = directions[:, np.arange(len(cliques)), best]
        return np.asarray(found / np.sqrt(dots(found, found))[..., None])

    located = is_member & (freedoms[GAP] + freedoms[DRIFT] == 3)
    is_line = is_member & (freedoms[GAP] == 2)
    first = longest(located & ~is_line.any(axis=1, keepdims=True))
    upright = 1 - dots(axes[0], first[0][:, None]) ** 2 <= problem.limits[ANGLE, cliques]
    directions -= (directions @ first[..., None]) * first[:, :, None]
    second = longest(located | (is_line & upright))
    return np.stack([first, second, np.cross(first, second)], axis=2)


def _scales(rows: Array, is_member: Array) -> Array:
    source, target = (
        np.linalg.norm(rows[:, ENDS[0], k : k + 3] - rows[:, ENDS[1], k : k + 3], axis=2)
        for k in (0, 6)
    )
    apart = is_member[:, ENDS[1]] & (source > 0) & (target > 0)
    ratios = np.sort(np.where(apart, target / np.where(apart, source, 1), np.inf), axis=1)
    medians = ratios[np.arange(len(rows)), np.minimum(apart.sum(axis=1) // 2, ENDS.shape[1] - 1)]
    return np.where(np.isfinite(medians), medians, 1.0)


def _shifted(problem: Problem, fits: Fits) -> tuple[Fits, Array]:
    """Give each rotation its robust shift. Also return how well each entry then fits, up to 1."""
    limits, freedoms = problem.limits[:, fits.nodes], problem.freedoms[:, fits.nodes]
    arms = problem.table[fits.nodes, 6:9] - fits.pivots[fits.owners]
    # The rotation is only as good as two axes, which over the clique's width makes a gap.
    lever = problem.nominal[ANGLE, fits.nodes] * (freedoms[ANGLE] > 0) * dots(arms, arms)
    stiffness = [[1], [0], [1]] / (limits + lever)
    left, _ = fits.residuals(problem)
    fit = turned = 1 / (1 + (left[ANGLE] / limits[ANGLE]) ** 2)
    if (freedoms[GAP] == 3).all():  # the middles of points have given the shift
        return fits, turned / (1 + (stiffness * left[:3]).sum(axis=0))
    for _ in range(SHIFT_ROUNDS):
        information, gradient = fits.equations(problem, left, stiffness * fit)
        fits.motions.shifts[:] += solve_damped(information[:, :3, :3], gradient[:, :3])
        left, _ = fits.residuals(problem)
        fit = turned / (1 + (stiffness * left[:3]).sum(axis=0))
    return fits, fit
