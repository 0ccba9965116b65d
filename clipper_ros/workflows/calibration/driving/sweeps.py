"""What is kept of one cloud of a moving sensor: a sample of its points, and when each was seen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_numbers, dots
from clipper_ros.errors import InputError
from clipper_ros.features.cleaning import MIN_POINTS, clean
from clipper_ros.odometry.deskewing import as_times, seconds_of
from clipper_ros.odometry.keyframes import RANGE_QUANTILE

# So many points are cleaned, and so many of those are kept. Far ones are the likelier to be.
LOOKED_AT, KEPT = 16_000, 5000
# A sensor sees all around unless this many radians of azimuth are empty.
BLIND = 0.3
# The first guess of how long a turn takes.
TURN_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class SweepSample:
    """The first n points are a fair sample too, for any n.

    Attributes:
        time: its stamp, in seconds on the drive's clock.
        points: (n, 3) float32, in the sensor's frame.
        phases: (n,) seconds from the stamp. Unless it `is_timed`, these are a guess from the
            azimuth, to be multiplied by a factor that has yet to be found.
        range: in metres, how far most of these points are.
    """

    time: float
    points: Array
    phases: Array
    is_timed: bool
    range: float

    @property
    def middle(self) -> float:
        """The time at which its points were seen, on average."""
        return self.time + (float(self.phases.mean()) if self.is_timed else 0.0)


def usual_range(sweeps: Sequence[SweepSample]) -> float:
    """Return the range of a typical one."""
    return float(np.median([each.range for each in sweeps]))


def sample_sweep(
    cloud: ArrayLike, times: ArrayLike | None, stamp_ns: int, time: float
) -> SweepSample | None:
    """Return the sweep of a cloud with the driver's `times`, or None if it is nearly empty."""
    raw, rng = as_numbers(cloud, "the cloud"), np.random.default_rng(stamp_ns % 2**32)
    raw = raw.reshape(-1, raw.shape[-1]) if raw.ndim == 3 else raw
    if raw.ndim == 0:
        raise InputError("the cloud is one number; give (n, 3) points")
    given = None if times is None else as_times(times, raw)
    rows = np.flatnonzero(rng.random(len(raw)) * len(raw) < LOOKED_AT)
    scene = clean(raw[rows], "the cloud")
    if len(scene.points) < MIN_POINTS or scene.radius == 0:
        return None
    points = scene.points + scene.centre.astype(np.float32)
    ranges = np.sqrt(dots(points, points))
    # By the exponential race, each point comes early in proportion to its weight.
    weights = np.minimum(ranges, np.quantile(ranges, 0.9)) + 1e-9
    kept = np.argsort(rng.exponential(size=len(points)) / weights)[:KEPT]
    phases = seconds_of(None if given is None else given[rows[scene.rows[kept]]], stamp_ns)
    is_timed = phases is not None
    if phases is None:
        phases = _turned_shares(points, kept) * TURN_SECONDS
    scene_range = float(np.quantile(ranges[kept], RANGE_QUANTILE))
    return SweepSample(time, points[kept], phases.astype(np.float32), is_timed, scene_range)


def _turned_shares(points: Array, kept: Array) -> Array:
    """Return the share of a turn from the middle of the sweep to each of the `kept` points."""
    azimuths = np.arctan2(points[:, 1], points[:, 0])
    ordered = np.sort(azimuths[kept])
    gaps = np.diff(ordered, append=ordered[0] + 2 * math.pi)
    seam = ordered[gaps.argmax()] + gaps.max() / 2 if gaps.max() > BLIND else azimuths[0]
    return np.asarray((azimuths[kept] - seam) % (2 * math.pi) / (2 * math.pi) - 0.5)
