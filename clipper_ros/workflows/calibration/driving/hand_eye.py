"""The target's pose on the vehicle, from its own motion against the odometry's.

Over any span of time the two motions are one twist (v, ω) in two frames: the base has R ω and
R v + t × R ω. The odometry may also be late, have wrong scales for its way and its turns, and veer.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.geometry.se3 import (
    adjoint,
    exponential,
    fit_rotation,
    from_parts,
    invert,
    logarithm,
    nudged,
    offset,
    skew,
)
from clipper_ros.workflows.calibration.driving.spline import Spline
from clipper_ros.workflows.calibration.fusion import TimedPose
from clipper_ros.workflows.calibration.polish import MEDIAN_TO_DEVIATION

# Seconds that a motion lasts at least, and by which the two clocks may differ.
INTERVAL, MAX_OFFSET = 0.5, 1.0
# How far the unknowns may be from where they start: the shift, the turn, the offset, the scales
# of the way and of the turns, and the veer in radians a metre.
PRIORS = np.array([5.0, 5.0, 5.0, 3.0, 3.0, 3.0, MAX_OFFSET, 0.3, 0.3, 0.02])
# No motion is taken to be known better, in metres and radians.
FLOORS = np.repeat([0.003, 0.0004], 3)
# From so many turning motions on, the errors in turns get a measure of their own.
FEWEST_TURNS = 6
# A motion has about half its weight at this many standard deviations of its worst axis. A wheel's
# slip shows in one axis alone, and a mean over all would let it into the fit.
ROBUST = 3.0
# Of a fit, and of one that starts from a fit.
STEPS, STEPS_AGAIN = 25, 6
# The motions are dealt out to at most so many parts, in blocks of up to so many.
PARTS, BLOCK = 20, 3
# A motion shows a scale from so many metres or radians; the former on top of an arm this long.
SHOWING, ARM = (0.05, 0.05), 2.0
# A scale further than this from 1 is taken out first, on so many of a window's poses.
NEAR, KNOTS = 0.1, 1000
# Metres at which a turn counts as much as a shift.
LEVER = 10.0


@dataclass(frozen=True, eq=False)
class PairedMotions:
    """The target's `twists` from `starts` to `ends`, their `rates` in time, and the `odometry`."""

    starts: Array
    ends: Array
    twists: Array
    rates: Array
    odometry: Spline

    @classmethod
    def along(cls, path: Spline, odometry: Spline) -> PairedMotions:
        """Return the motions between a path's knots."""
        marks = [path.times[1]]
        for time in path.times[2:-1]:
            marks += [time] if time >= marks[-1] + INTERVAL else []
        starts, ends, h = np.array(marks[:-1]), np.array(marks[1:]), INTERVAL / 4
        rates = (path.twists(starts + h, ends + h) - path.twists(starts - h, ends - h)) / (2 * h)
        return cls(starts, ends, path.twists(starts, ends), rates, odometry)


def hand_eye(parts: Sequence[PairedMotions]) -> tuple[TimedPose, Array, float]:
    """Fit the motions of several runs.

    Returns:
        `T_base_target`, with the seconds to add to the odometry's stamps; the factors that make
        its way and its turns true; and the typical error of a motion, as a share of the motion.
    """
    own, rates = np.vstack([p.twists for p in parts]), np.vstack([p.rates for p in parts])

    def odometry(lag: float) -> Array:
        return np.vstack([p.odometry.twists(p.starts - lag, p.ends - lag) for p in parts])

    rough = _rough_scales(own, odometry(0.0))
    if (rough != 1).any():
        parts = [replace(each, odometry=_rescaled(each.odometry, 1 / rough)) for each in parts]
    lag = _rough_offset(own, odometry)
    weighted = odometry(lag).reshape(-1, 2, 3) * [[1], [LEVER**2]]
    T = from_parts(
        fit_rotation(np.einsum("nki,nkj->ij", weighted, own.reshape(-1, 2, 3))), np.zeros(3)
    )
    motions, block = (own, rates, odometry), min(len(own) // PARTS + 1, BLOCK)
    blocks = np.arange(len(own)) // block % PARTS
    T, rest, inverse = _fit(T, np.array([lag, 1.0, 1.0, 0.0]), motions, blocks >= 0, STEPS)
    # The jackknife. Residuals would hide a slip in the one motion that shows a direction.
    again = [_fit(T, rest, motions, blocks != k, STEPS_AGAIN) for k in np.unique(blocks)]
    gaps = np.array([np.r_[offset(T, pose), others[0] - rest[0]] for pose, others, _ in again])
    scatter = np.cov(gaps.T, bias=True) * (len(gaps) - 1)
    covariance = inverse[:7, :7] / 2 + scatter
    other = odometry(rest[0])
    errors = _linearised(T, rest, own, rates, other)[0]
    sizes = [
        np.linalg.norm(each * np.repeat([1, LEVER], 3), axis=1) for each in (errors, other, own)
    ]
    moving = np.maximum(sizes[1], sizes[2]) + 1e-9
    misfit = np.average(np.minimum(sizes[0] / moving, 1), weights=moving)
    scales = 1 / np.maximum(rough * rest[1:3], 1e-9)
    return TimedPose(T, covariance, float(rest[0])), scales, float(misfit)


def _fit(
    T: Array,
    rest: Array,
    motions: tuple[Array, Array, Callable[[float], Array]],
    is_used: Array,
    steps: int,
) -> tuple[Array, Array, Array]:
    """Return the unknowns as some of the motions give them, and their formal covariance."""
    own, rates, odometry = motions
    turns = np.linalg.norm(own[:, 3:], axis=1, keepdims=True)
    for _ in range(steps):
        errors, slopes = _linearised(T, rest, own, rates, odometry(rest[0]))
        sigmas = np.hypot(MEDIAN_TO_DEVIATION * np.median(np.abs(errors), axis=0), FLOORS)
        if np.count_nonzero(is_turn := turns[:, 0] > SHOWING[1]) >= FEWEST_TURNS:
            # Else the straights would set the measure, and most turns would pass for slips.
            per_radian = np.median(np.abs(errors[is_turn]) / turns[is_turn], axis=0)
            sigmas = np.hypot(sigmas, MEDIAN_TO_DEVIATION * per_radian * turns)
        weights = is_used / (1 + ((errors / sigmas) ** 2).max(axis=1) / (2 * ROBUST**2)) ** 2
        pulls = slopes * (weights[:, None] / sigmas**2)[..., None]
        inverse = np.linalg.inv(np.einsum("nki,nkj->ij", pulls, slopes) + np.diag(PRIORS**-2))
        away = np.r_[T[:3, 3], 0, 0, 0, rest - (0, 1, 1, 0)]
        step = -inverse @ (np.einsum("nki,nk->i", pulls, errors) + away / PRIORS**2)
        step /= max(np.abs(step / PRIORS).max() / 0.2, 1)
        T, rest = nudged(T, step[:6]), rest + step[6:]
    return T, rest, inverse


def _rough_scales(own: Array, other: Array) -> Array:
    """Return how many times as far the odometry goes and turns, where that is far from 1."""
    sizes, told = (np.linalg.norm(each.reshape(-1, 2, 3), axis=2) for each in (own, other))
    # In a turn, the LiDAR's arm adds to its way.
    shows = np.column_stack(
        [sizes[:, 0] > SHOWING[0] + ARM * sizes[:, 1], sizes[:, 1] > SHOWING[1]]
    )
    sums = np.array([sizes * shows, told * shows]).sum(axis=1)
    ratios = sums[1] / (sums[0] + 1e-9)
    return np.where((shows.sum(axis=0) > 2) & (ratios > 0) & (np.abs(ratios - 1) > NEAR), ratios, 1)


def _rescaled(odometry: Spline, scales: Array) -> Spline:
    """Return an odometry with factors on the way and the heading of each small step."""
    times, poses = thin(odometry.times, KNOTS), thin(odometry.poses, KNOTS)
    twists = logarithm(invert(poses[:-1]) @ poses[1:]) * np.r_[[scales[0]] * 3, 1, 1, scales[1]]
    chained = accumulate(map(exponential, twists), np.matmul, initial=np.eye(4))
    return Spline(times, np.array(list(chained)))


def _rough_offset(own: Array, odometry: Callable[[float], Array]) -> float:
    """Return the offset at which the two turn alike, which needs no mounting."""
    offsets = np.linspace(-MAX_OFFSET, MAX_OFFSET, 41)
    turns = np.linalg.norm(own[:, 3:], axis=1)
    costs = [np.abs(np.linalg.norm(odometry(k)[:, 3:], axis=1) - turns).sum() for k in offsets]
    is_telling = min(costs) < np.median(costs) / 2
    return float(offsets[np.argmin(costs)]) if is_telling else 0.0


def _linearised(
    T: Array, rest: Array, own: Array, rates: Array, other: Array
) -> tuple[Array, Array]:
    """Return the (n, 6) errors, and their (n, 6, 10) slopes.

    The slopes come from the LiDAR's motion: the odometry's noise would pass for manoeuvres.
    """
    to_base = adjoint(T)
    seen, slopes = own @ to_base.T, np.zeros((len(own), 6, len(PRIORS)))
    way = np.linalg.norm(other[:, :3], axis=1)
    scales = np.array([rest[1], rest[1], rest[1], 1, 1, rest[2]])
    errors = seen * scales - other
    errors[:, 5] -= rest[3] * way
    slopes[:, :3, :3] = slopes[:, 3:, 3:6] = by_turn = -skew(seen[:, 3:])
    slopes[:, :3, 3:6] = skew(T[:3, 3]) @ by_turn - skew(own[:, :3] @ T[:3, :3].T)
    slopes[:, :, 6] = rates @ to_base.T
    slopes *= scales[:, None]
    slopes[:, :3, 7], slopes[:, 5, 8], slopes[:, 5, 9] = seen[:, :3], seen[:, 5], -way
    slopes[way < FLOORS[0], :3, 7] = 0  # A base that stays where it is shows no scale.
    return errors, slopes
