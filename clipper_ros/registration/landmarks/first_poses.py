"""The poses that a clique allows. Its measures survive a mirror and a change of sign."""

from __future__ import annotations

import itertools

import numpy as np

from clipper_ros.arrays import Array, dots, thin
from clipper_ros.invariants.geometry import projectors
from clipper_ros.registration.landmarks.matches import ANGLE, DRIFT, GAP, Matches, Motion

SIGNS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))
# So many pairs are plenty to choose between the signs.
MAX_PAIRS = 64
SHIFT_ROUNDS = 4
# A pose is worth following if it fits this share of what the best of the clique's poses fits.
PROMISING = 0.75
# A pair belongs to a rough pose if it fits this share as well as the best pair does.
FITS = 0.25


def first_motions(clique: Matches, scaled: bool) -> list[tuple[Motion, Array]]:
    """Return rough motions, best first, each with the rows of `clique` that it fits."""
    rows = thin(np.arange(len(clique.kind)), MAX_PAIRS)
    clique = clique.take(rows)
    scale = _scale(clique) if scaled else 1.0
    clique = clique._replace(source=scale * clique.source)
    source_frame, target_frame = frames(clique)
    rotations = (target_frame.T * SIGNS[:, None, :]) @ source_frame
    shifts, fits = _shifts(clique, rotations)
    totals = fits.sum(axis=1)
    return [
        (Motion(rotations[k], shifts[k], scale), rows[fits[k] >= FITS * fits[k].max()])
        for k in np.argsort(-totals, kind="stable")
        if totals[k] >= PROMISING * totals.max() > 0
    ]


def _scale(clique: Matches) -> float:
    source, target = (
        np.linalg.norm(side[:, None] - side, axis=2).ravel()
        for side in (clique.source, clique.target)
    )
    apart = (source > 0) & (target > 0)
    return float(np.median(target[apart] / source[apart])) if apart.any() else 1.0


def frames(clique: Matches) -> tuple[Array, Array]:
    """Return one orthonormal frame in each view, the same but for the sign of each of its rows.

    It is built on the two best known directions: axes, or steps between landmarks that cannot
    slide far. A step between parallel lines is known once the lines' direction is taken out.
    """
    slack = clique.nominal[:, GAP] + clique.nominal[:, DRIFT] * (clique.freedoms[:, DRIFT] > 0)
    located = (clique.firm[:, 0] > 0) & (clique.freedoms[:, GAP] + clique.freedoms[:, DRIFT] == 3)
    is_line = clique.firm[:, 0] == 0

    def directions(usable: Array) -> tuple[Array, Array]:
        """Return the candidates in both views, each in units of its own noise."""
        i, j = np.flatnonzero(usable)[np.array(np.triu_indices(usable.sum(), 1))]
        noises = np.sqrt(np.r_[clique.nominal[:, ANGLE], slack[i] + slack[j]])[:, None]
        source = np.vstack([clique.source_axes, clique.source[j] - clique.source[i]])
        target = np.vstack([clique.target_axes, clique.target[j] - clique.target[i]])
        return source / noises, target / noises

    first = _longest(*directions(located & ~is_line.any()), None)
    upright = 1 - (clique.source_axes @ first[0]) ** 2 <= clique.limits[:, ANGLE]
    second = _longest(*directions(located | (is_line & upright)), first)
    source, target = (np.array([u, v, np.cross(u, v)]) for u, v in zip(first, second, strict=True))
    return source, target


def _longest(source: Array, target: Array, off: tuple[Array, Array] | None) -> tuple[Array, Array]:
    """Return the candidate that is longest in both views, across the directions `off`."""
    # Where the landmarks give no direction, any will do.
    sides = [np.vstack([side, 1e-3 * np.eye(3)]) for side in (source, target)]
    if off is not None:
        sides = [side - np.outer(side @ u, u) for side, u in zip(sides, off, strict=True)]
    best = np.minimum(*(dots(side, side) for side in sides)).argmax()
    u, v = (side[best] / np.linalg.norm(side[best]) for side in sides)
    return u, v


def _shifts(clique: Matches, rotations: Array) -> tuple[Array, Array]:
    """Return the robust shift for each rotation, and how well each pair then fits, in [0, 1]."""
    transposed = rotations.transpose(0, 2, 1)
    cos = dots(clique.source_axes @ transposed, clique.target_axes)
    chords = (2 - 2 * np.where(clique.signed, cos, np.abs(cos))) * (clique.freedoms[:, ANGLE] > 0)
    turned = 1 / (1 + (chords / clique.limits[:, ANGLE]) ** 2)

    # The rotation is only as good as two axes, which over the clique's width makes a gap.
    arms = clique.target - np.median(clique.target, axis=0)
    lever = clique.nominal[:, ANGLE] * (clique.freedoms[:, ANGLE] > 0) * dots(arms, arms)
    firm = clique.firm.T / (clique.limits[:, GAP] + lever)
    drift = (clique.freedoms[:, DRIFT] > 0) / (clique.limits[:, DRIFT] + lever)
    stiffness = projectors(clique.target_axes, firm[0], firm[1] + drift)

    steps = clique.target - clique.source @ transposed
    pulls, fits = np.einsum("nij,knj->kni", stiffness, steps), turned
    for _ in range(SHIFT_ROUNDS):
        information = np.tensordot(fits, stiffness, 1)
        information += 1e-9 * np.eye(3) * information.trace(axis1=1, axis2=2)[:, None, None]
        pull = np.einsum("kn,kni->ki", fits, pulls)
        shifts = np.linalg.solve(information, pull[:, :, None])[:, :, 0]
        left = steps - shifts[:, None]
        fits = turned / (1 + np.abs(dots(left, np.einsum("nij,knj->kni", stiffness, left))))
    return shifts, fits
