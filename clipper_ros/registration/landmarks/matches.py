"""Pairs of landmarks, and what is left between the two of each pair under a pose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.invariants.base import Tolerance
from clipper_ros.invariants.geometry import Geometry

# The columns of `Residuals.squares`, of `Matches.freedoms` and of every table of variances: the
# gap where both landmarks are firm, the angle between their axes, and the drift of a centroid.
GAP, ANGLE, DRIFT = 0, 1, 2


class Motion(NamedTuple):
    """p ↦ scale · rotation · p + shift, between the centred views. `rotation` may mirror."""

    rotation: Array
    shift: Array
    scale: float = 1.0

    def move(self, points: Array) -> Array:
        """Return where source `points` go."""
        return np.asarray(points @ (self.scale * self.rotation.T) + self.shift)

    @property
    def mirrors(self) -> bool:
        """Whether it turns a right hand into a left one."""
        return bool(np.linalg.det(self.rotation) < 0)


class Matches(NamedTuple):
    """Pairs of landmarks, one a row, each with the settings of its kind."""

    source: Array  # (n, 3) anchors
    target: Array
    source_axes: Array  # (n, 3), zeros for bare points
    target_axes: Array
    firm: Array  # (n, 2) 1 if the anchor is firm along the axis, and across it; else 0
    freedoms: Array  # (n, 3) the dimensions of each part of the residual; 0 where it has none
    nominal: Array  # (n, 3) the variance a dimension that the settings expect of each part
    limits: Array  # (n, 3) the square that each part may reach
    signed: Array
    kind: Array

    @classmethod
    def of(cls, source: Geometry, target: Geometry, kind: Array, tolerance: Tolerance) -> Matches:
        """Return the matches of `source[i]` with `target[i]`."""
        firm = np.column_stack([source.along == 0, source.across == 0]).astype(np.float64)
        drifts = np.isfinite(source.across) & (source.across > 0)
        drift = np.where(drifts, (source.across**2 + target.across**2) / 2, 1.0)
        freedoms = np.column_stack([firm @ (1, 2), 2 * source.axes.any(axis=1), 2 * drifts])
        # σ is that of a measure between two pairs, so one pair has half its variance.
        nominal = np.column_stack([tolerance.sigma**2 / 2, tolerance.sigma_angle**2 / 2, drift])
        ratios = (tolerance.epsilon / tolerance.sigma) ** 2
        limits = np.column_stack(
            [
                tolerance.epsilon**2 * freedoms[:, GAP],
                tolerance.epsilon_angle**2,
                2 * ratios * drift,
            ]
        )
        landmarks = source.anchors, target.anchors, source.axes, target.axes
        return cls(*landmarks, firm, freedoms, nominal, limits, tolerance.signed, kind)

    @property
    def bare(self) -> Array:
        """Which are pairs of bare planes, with a normal and an offset and nothing else."""
        return np.asarray((self.freedoms[..., GAP] == 1) & (self.freedoms[..., DRIFT] == 0))

    def take(self, rows: Array) -> Matches:
        """Return the matches `rows`; an index of several dimensions adds as many."""
        return Matches(*(field.take(rows, axis=0) for field in self))


class Residuals(NamedTuple):
    """What a motion leaves between matched landmarks, in the target's frame."""

    steps: Array  # (n, 3) from the moved source anchor to the target's
    turns: Array  # (n, 3) from the turned source axis to the target's
    axes: Array  # (n, 3) midway between the two
    squares: Array  # (n, 3) of the gap, the angle, and the part of the step that is no gap


def residuals(matches: Matches, motion: Motion) -> Residuals:
    """Return the residuals. Measured on the mean axis, a gap is that midway between the anchors."""
    steps = matches.target - motion.move(matches.source)
    turned = matches.source_axes @ motion.rotation.T
    opposed = (dots(turned, matches.target_axes) < 0) & ~matches.signed
    turned = turned * np.where(opposed, -1.0, 1.0)[..., None]
    turns, axes = matches.target_axes - turned, matches.target_axes + turned
    axes /= np.sqrt(dots(axes, axes) + 1e-30)[..., None]
    along, whole = dots(steps, axes) ** 2, dots(steps, steps)
    gaps = matches.firm[..., 0] * along + matches.firm[..., 1] * np.abs(whole - along)
    squares = np.stack([gaps, dots(turns, turns), np.abs(whole - gaps)], axis=-1)
    return Residuals(steps, turns, axes, squares)


def variances(matches: Matches, squares: Array, noise: Array) -> Array:
    """Return the variance a dimension of each part, given the `noise` of each kind.

    `noise` is (kinds, 3), in multiples of the nominal variances. Where the anchors have slid apart
    the tilt of the axes adds to the gap, each over half the way.
    """
    spread = matches.nominal * noise[matches.kind]
    lever = spread[..., ANGLE] * squares[..., DRIFT] / 4
    stacked = np.broadcast_arrays(spread[..., GAP] + lever, spread[..., ANGLE], spread[..., DRIFT])
    return np.stack(stacked, axis=-1)
