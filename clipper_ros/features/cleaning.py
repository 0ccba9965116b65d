"""The one place where a raw cloud enters: it is checked, cut down to the scene and centred."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array, as_numbers, thin
from clipper_ros.errors import InputError
from clipper_ros.features import clutter
from clipper_ros.kernels.voxels import average_voxels, keep_near
from clipper_ros.limits import MAX_POINTS, check_limit

SAMPLE_POINTS = 2048
# A point this many radii from the centre is a stray. Dropping it keeps float32 precise.
STRAY_RADII = 50
# Rows converted to float64 at once.
CHUNK_ROWS = 2**18
# No sensor is this many of a cloud's radii from its centre.
MAX_SENSOR_RADII = 5
# Fewer points tell nothing about what is usual among them.
MIN_POINTS = 100
# A cloud of over twice so many points is thinned out to about so many.
AMPLE_POINTS = 1_500_000
# More points than this add time, and no precision.
TRACKED_POINTS = 30_000
_SCATTERED = (np.arange(TRACKED_POINTS) + np.arange(TRACKED_POINTS) * 5**0.5 % 1) / TRACKED_POINTS


@dataclass(frozen=True, eq=False)
class Cloud:
    """The usable points of a raw cloud.

    Attributes:
        points: (n, 3) float32, relative to `centre`.
        rows: (n,) the row of each in the caller's array.
        centre: (3,) their median, in the caller's frame.
        radius: the distance from the centre within which nine in ten lie.
        body_share: of the valid points, those that were dropped as the vehicle's own body.
    """

    points: Array
    rows: Array
    centre: Array
    radius: float
    body_share: float = 0.0

    @property
    def sensor(self) -> Array | None:
        """The origin of the caller's frame, unless it is too far away to be the sensor."""
        is_near = np.linalg.norm(self.centre) <= MAX_SENSOR_RADII * self.radius
        return -self.centre.astype(np.float32) if is_near else None


def clean(values: ArrayLike, name: str = "cloud", *, has_body: bool = True) -> Cloud:
    """Return the scene in a cloud: its `valid` points without what `clutter` finds."""
    cloud = valid(values, name)
    if len(cloud.points) < MIN_POINTS or cloud.radius == 0:
        return cloud
    cloud = _thinned(cloud) if len(cloud.points) > 2 * AMPLE_POINTS else cloud
    if (sensor := cloud.sensor) is None:
        ranges = np.zeros(len(cloud.points), np.float32)
        return _without(cloud, clutter.specks(cloud.points, ranges)[0])
    # By columns, as NumPy is slow on rows of three.
    ranges = np.sqrt(sum((cloud.points[:, k] - sensor[k]) ** 2 for k in range(3)))
    if (fill := clutter.fill_values(ranges)).any():
        cloud, ranges = _without(cloud, fill), ranges[~fill]
        sensor = -cloud.centre.astype(np.float32)
    lone, spacing = clutter.specks(cloud.points, ranges)
    ranges[lone] = np.inf  # specks connect nothing
    body = has_body and clutter.body(cloud.points, ranges, sensor, spacing)
    return replace(_without(cloud, lone | body), body_share=float(np.mean(body)))


def clean_sample(values: ArrayLike, *, has_body: bool = True) -> Cloud:
    """Do the same for at most `TRACKED_POINTS` of a scan, which is enough to follow its pose."""
    points = as_numbers(values, "the scan")
    count = points.size // points.shape[-1] if points.ndim in (2, 3) and points.size else 0
    if count <= TRACKED_POINTS:
        return clean(points, "the scan", has_body=has_body)
    check_limit(count, MAX_POINTS, "points in the scan", "crop it or thin it out first")
    # One of each run, and not every k-th: that would keep the same few rings of an organised cloud.
    rows = (_SCATTERED * count).astype(np.int64)
    cloud = clean(points.reshape(count, -1).take(rows, axis=0), "the scan", has_body=has_body)
    return replace(cloud, rows=rows[cloud.rows])


def _thinned(cloud: Cloud) -> Cloud:
    """Return the means of voxels that are finer than any in which a cloud is looked at."""
    sample, size = thin(cloud.points, AMPLE_POINTS), cloud.radius / 2**14
    while (count := len(average_voxels(sample, size)[0])) > AMPLE_POINTS / 2:
        size *= max(count / AMPLE_POINTS * 2, 1.5)
    parts = [
        (means, cloud.rows[start + first])
        for start in range(0, len(cloud.points), 2 * AMPLE_POINTS)
        for means, first, _ in [average_voxels(cloud.points[start:][: 2 * AMPLE_POINTS], size)]
    ]
    means, rows = map(np.concatenate, zip(*parts, strict=True))
    means, first, _ = average_voxels(means, size)
    return replace(cloud, points=means, rows=rows[first])


def _without(cloud: Cloud, unwanted: Array) -> Cloud:
    if not unwanted.any():
        return cloud
    points = cloud.points.compress(~unwanted, axis=0)
    shift, radius = _middle(thin(points, SAMPLE_POINTS))
    points -= shift
    return Cloud(points, cloud.rows[~unwanted], cloud.centre + shift, radius)


def valid(values: ArrayLike, name: str = "cloud") -> Cloud:
    """Return a cloud without NaN, infinities, (0, 0, 0) and strays. Columns past z are ignored."""
    raw = as_numbers(values, name)
    raw = raw.reshape(0, 3) if raw.shape == (0,) else raw
    if raw.ndim not in (2, 3) or raw.shape[-1] < 3 or raw.shape[-1] > 64:
        raise InputError(f"{name} has shape {raw.shape}; give (n, 3), with x y z in each row")
    raw = raw.reshape(-1, raw.shape[-1])[:, :3]
    check_limit(len(raw), MAX_POINTS, f"points in {name}", "crop it or thin it out first")
    centre, radius = _extent(raw)
    points, rows = [np.empty((0, 3), np.float32)], [np.empty(0, np.int64)]
    for first in range(0, len(raw), CHUNK_ROWS):
        with np.errstate(invalid="ignore"):  # a signalling NaN from a driver
            chunk = np.ascontiguousarray(raw[first : first + CHUNK_ROWS], np.float64)
        kept, kept_rows = keep_near(chunk, centre, STRAY_RADII * radius)
        points.append(kept)
        rows.append(kept_rows + first)
    return Cloud(np.concatenate(points), np.concatenate(rows), centre, radius)


def _extent(raw: Array) -> tuple[Array, float]:
    """Return the median and the radius of an even sample of the valid rows."""
    with np.errstate(invalid="ignore", over="ignore"):
        x, y, z = (np.abs(raw[:, axis]) for axis in range(3))
        size = x + y + z
        valid = np.flatnonzero((size > 0) & (size < 1e15))
    if len(valid) == 0:
        return np.zeros(3), 0.0
    return _middle(raw[thin(valid, SAMPLE_POINTS)].astype(np.float64))


def _middle(sample: Array) -> tuple[Array, float]:
    columns = np.ascontiguousarray(sample.T)  # NumPy is slow on rows of three
    centre = np.sort(columns)[:, len(sample) // 2].copy()
    distances = np.sort(np.linalg.norm(columns - centre[:, None], axis=0))
    return centre, float(distances[(len(sample) - 1) * 9 // 10])
