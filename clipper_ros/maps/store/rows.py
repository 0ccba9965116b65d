"""Submaps and closures as the values of map.db's rows, and back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from clipper_ros.arrays import Array, as_transform
from clipper_ros.geometry.se3 import from_parts
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.submaps import Submap, SubmapCloud
from clipper_ros.odometry.noise import NoiseModel, Odometer

NO_STAMP = np.iinfo(np.int64).min
# A scan of a session: its number, its stamp in ns or `NO_STAMP`, and the top of `T_odom_lidar`.
SCAN = np.dtype([("id", "<i8"), ("stamp_ns", "<i8"), ("pose", "<f8", (3, 4))])


def stamps_and_poses(scans: Array) -> tuple[Array, Array]:
    """Return the seconds, or else the numbers, and the (n, 4, 4) poses of `SCAN` records."""
    stamps = np.where(scans["stamp_ns"] == NO_STAMP, scans["id"], scans["stamp_ns"] / 1e9)
    return stamps, from_parts(scans["pose"][..., :3], scans["pose"][..., 3])


def blob(values: Array) -> bytes:
    """Return numbers as little-endian doubles."""
    return np.asarray(values, "<f8").tobytes()


def array(data: object, dtype: DTypeLike) -> Array:
    """Return what a blob holds. Raise a `ValueError` if it is none."""
    if not isinstance(data, bytes):
        raise ValueError("an array is malformed")
    return np.frombuffer(data, dtype)


def numbers(data: bytes, *shape: int) -> Array:
    """Undo `blob`. Raise a `ValueError` unless they are finite, and as many as `shape` has."""
    values = array(data, "<f8").reshape(shape)
    if not np.isfinite(values).all():
        raise ValueError("a number is not finite")
    return values


def pose(data: bytes) -> Array:
    """Return a 4×4 transform, to the last bit as it was stored."""
    as_transform(values := numbers(data, 4, 4), "a pose")
    return values


def from_submap(submap: Submap) -> tuple[Any, ...]:
    """Return a row of `places`, without its id."""
    odometer, stamp = submap.odometer, None if submap.stamp_ns is None else int(submap.stamp_ns)
    sizes = float(submap.range), float(odometer.noise.drift)
    reading = blob(np.r_[odometer.origin, odometer.sums])
    return submap.session, int(submap.id), stamp, *sizes, blob(submap.pose), reading


def to_submap(
    row: Sequence[Any], models: dict[int, NoiseModel], read: Callable[[], SubmapCloud]
) -> Submap:
    """Undo `from_submap`. `models` gathers the noise model of each session."""
    session, scan, stamp_ns, scene_range, drift, odometry, odometer = row
    is_numbered = isinstance(session, int) and isinstance(scan, int)
    if not (is_numbered and isinstance(scene_range, float) and 0 < scene_range < np.inf):
        raise ValueError("a place is malformed")
    T, reading = pose(odometry), numbers(odometer, 11)
    noise = models.setdefault(session, NoiseModel(drift))
    return Submap(
        session=session,
        id=scan,
        stamp_ns=stamp_ns,
        pose=T,
        range=scene_range,
        odometer=Odometer(noise, T, scene_range, reading[:3], T, reading[3:]),
        read=read,
    )


def from_cloud(cloud: SubmapCloud) -> tuple[Any, ...]:
    """Return a row of `clouds`, without its id."""
    points, seen_from = cloud.packed.astype("<i2").tobytes(), cloud.seen_from.tobytes()
    return float(cloud.unit), points, blob(cloud.origins), seen_from, blob(cloud.blur)


def to_cloud(row: Sequence[Any]) -> SubmapCloud:
    """Undo `from_cloud`."""
    unit, points, origins, seen_from, blur = row
    seen_from = array(seen_from, np.uint8)
    cloud = SubmapCloud(
        packed=array(points, "<i2").reshape(len(seen_from), 3),
        unit=unit,
        origins=numbers(origins, -1, 3),
        seen_from=seen_from,
        blur=numbers(blur, 6, 6),
    )
    is_scaled = isinstance(unit, float) and 0 <= unit < np.inf
    if not is_scaled or seen_from.max(initial=0) >= len(cloud.origins):
        raise ValueError("a cloud is malformed")
    return cloud


def to_closure(row: Sequence[Any], submaps: Mapping[int, Submap]) -> Factor:
    """Return a row of `closures`, without its id, given the `submaps` by theirs."""
    source, target, T, covariance = row
    np.linalg.cholesky(spread := numbers(covariance, 6, 6))
    return Factor(pose(T), spread, source=submaps[source], target=submaps[target])
