"""Removes motion distortion: each point is moved to where it was seen from at the cloud's stamp.

Drivers give one name several meanings (docs/recordings.md), so the unit is told from how long
the sweep lasts.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_numbers
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import invert, skew

# Seconds. A sweep is shorter than this, and longer than a thousandth of it.
MAX_SWEEP = 2.0
# The odometry is asked at this many times, and the points share this many poses between them.
KNOTS, SLICES = 9, 512


def deskew(points: Array, times: Array, stamp_ns: int, pose_at: Callable[[int], Array]) -> Array:
    """Return a cloud's returns as seen at `stamp_ns`. `pose_at` gives `T_odom_lidar` at a stamp.

    Raises:
        InputError: if the driver's `times` span no sweep.
        LookupError: if `pose_at` does.
    """
    points, times = _returns(points, times)
    if not len(points):
        return points
    seconds = seconds_from_stamp(times.astype(np.float64), stamp_ns)
    first, last = seconds.min(), seconds.max()
    # The last one first: live, it is the one that has not come yet.
    poses = [pose_at(stamp_ns + round(t * 1e9)) for t in np.linspace(last, first, KNOTS)][::-1]
    knots = (invert(pose_at(stamp_ns)) @ poses)[:, :3].reshape(KNOTS, 12)
    shares = np.linspace(0, KNOTS - 1, SLICES)
    slices = np.array([np.interp(shares, range(KNOTS), entry) for entry in knots.T], np.float32)
    chosen = np.rint((seconds - first) * ((SLICES - 1) / (last - first))).astype(np.intp)
    moved = np.empty(points.shape, np.float32)
    for axis, (a, b, c, shift) in enumerate(slices.reshape(3, 4, SLICES)):
        terms = zip((a, b, c), points.T, strict=True)
        moved[:, axis] = sum(entry[chosen] * column for entry, column in terms) + shift[chosen]
    return moved


def straighten(points: Array, seconds: Array, velocity: Array) -> Array:
    """Return float32 points as seen so many `seconds` earlier, for a steady twist a second."""
    shift, turn = velocity.astype(np.float32).reshape(2, 3)
    spin, delays = skew(turn).T.astype(np.float32), seconds.astype(np.float32)[:, None]
    rates = points @ spin + shift
    return np.asarray(points + delays * (rates + delays / 2 * (rates @ spin)), np.float32)


def straightened(
    scan: ArrayLike, times: ArrayLike | None, stamp_ns: int, velocity: Array
) -> ArrayLike:
    """Return a caller's scan as seen at its stamp; or as it is, if its times span no sweep."""
    if times is None or not np.size(scan):
        return scan
    points = np.asarray(scan).reshape(-1, np.shape(scan)[-1])[:, :3]
    points, given = _returns(points, as_times(times, scan))
    seconds = seconds_of(given, stamp_ns)
    return scan if seconds is None else straighten(points.astype(np.float32), seconds, velocity)


def _returns(points: Array, times: Array) -> tuple[Array, Array]:
    """Return the rows that are finite and not all zero."""
    with np.errstate(invalid="ignore"):
        size = np.abs(points[:, 0]) + np.abs(points[:, 1]) + np.abs(points[:, 2])
        returns = (size > 0) & np.isfinite(size + times)
    return points.compress(returns, axis=0), times[returns]


def as_times(times: ArrayLike, scan: ArrayLike) -> Array:
    """Return a caller's times, one for each row of a scan."""
    values = as_numbers(times, "times").ravel()
    if len(values) != np.prod(np.shape(scan)[:-1]):
        raise InputError("the cloud and its times differ in shape; give (n, 3) points, and n times")
    return values


def seconds_of(times: Array | None, stamp_ns: int) -> Array | None:
    """Return what `seconds_from_stamp` does, or None where that fails."""
    if times is None or not len(times) or not np.isfinite(times).all():
        return None
    try:
        return seconds_from_stamp(times.astype(np.float64), stamp_ns)
    except InputError:  # A field of zeros, as a simulator leaves it.
        return None


def seconds_from_stamp(times: Array, stamp_ns: int) -> Array:
    """Return a driver's times as seconds from the stamp. Raise `InputError` if they are none."""
    first, span = times.min(), np.ptp(times)
    units = [unit for unit in (1, 1e-3, 1e-6, 1e-9) if MAX_SWEEP / 1000 < span * unit <= MAX_SWEEP]
    if not units or (first, span) == (0, 1):  # Shares of a sweep do not say how long it took.
        raise InputError(
            f"the times of its points run from {first:.9g} to {first + span:.9g}, which is no "
            "sweep in seconds or a finer unit; turn deskewing off if the cloud is deskewed already"
        )
    begins = [first * units[0] - stamp_ns / 1e9, first * units[0]]
    is_relative = abs(begins[1]) <= MAX_SWEEP and abs(begins[0]) > span * units[0] * 1.01
    # Where the header has another clock than the points, it stands for the first of them.
    begin = begins[1] if is_relative else begins[0] if abs(begins[0]) <= MAX_SWEEP else 0.0
    return np.asarray((times - first) * units[0] + begin)
