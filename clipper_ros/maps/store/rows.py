"""Places and closures as the values of map.db's rows, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from clipper_ros.arrays import Array, as_transform
from clipper_ros.maps.records import Link, Place
from clipper_ros.maps.submaps import Submap
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.odometry.noise import Odometer, check_drift

_NO_STEP = np.zeros((6, 6))


def blob(values: Array) -> bytes:
    """Return numbers as little-endian doubles."""
    return np.asarray(values, "<f8").tobytes()


def numbers(data: bytes, *shape: int) -> Array:
    """Undo `blob`. Raise a `ValueError` unless they are finite, and as many as `shape` has."""
    values = np.frombuffer(data, "<f8").reshape(shape)
    if not np.isfinite(values).all():
        raise ValueError("a number is not finite")
    return values


def pose(data: bytes) -> Array:
    """Return a 4×4 transform, to the last bit as it was stored."""
    as_transform(values := numbers(data, 4, 4), "a pose")
    return values


def from_place(place: Place) -> tuple[Any, ...]:
    """Return a row of `places`."""
    anchor = place.anchor
    stamp = None if anchor.stamp_ns is None else int(anchor.stamp_ns)
    odometer = blob(np.r_[anchor.odometer.origin, anchor.odometer.sums])
    sizes = float(place.range), float(place.drift)
    return place.id, place.session, int(anchor.id), stamp, *sizes, blob(anchor.pose), odometer


def to_place(row: Sequence[Any]) -> Place:
    """Undo `from_place`."""
    number, session, scan, stamp_ns, scene_range, drift, odometry, odometer = row
    check_drift(drift)
    if not (0 < scene_range < np.inf and isinstance(session, int) and isinstance(scan, int)):
        raise ValueError("a place is malformed")
    T, reading = pose(odometry), numbers(odometer, 11)
    anchor = Keyframe(
        id=scan,
        stamp_ns=stamp_ns,
        pose=T,
        range=scene_range,
        odometer=Odometer(reading[:3], T, reading[3:]),
        step_covariance=_NO_STEP,
    )
    return Place(id=number, session=session, anchor=anchor, range=scene_range, drift=drift)


def from_submap(place: Place, submap: Submap) -> tuple[Any, ...]:
    """Return a row of `clouds`."""
    points, seen_from = submap.packed.astype("<i2").tobytes(), submap.seen_from.tobytes()
    return place.id, float(submap.unit), points, blob(submap.origins), seen_from, blob(submap.blur)


def to_submap(place: Place, row: Sequence[Any]) -> Submap:
    """Undo `from_submap`."""
    _, unit, points, origins, seen_from, blur = row
    submap = Submap(
        anchor=place.anchor,
        range=place.range,
        blur=numbers(blur, 6, 6),
        packed=np.frombuffer(points, "<i2").reshape(len(seen_from), 3),
        unit=unit,
        origins=numbers(origins, -1, 3),
        seen_from=np.frombuffer(seen_from, np.uint8),
    )
    if not 0 <= unit < np.inf or submap.seen_from.max(initial=0) >= len(submap.origins):
        raise ValueError("a cloud is malformed")
    return submap


def from_link(link: Link) -> tuple[Any, ...]:
    """Return a row of `closures`."""
    return link.id, link.source, link.target, blob(link.T_target_source), blob(link.covariance)


def to_link(row: Sequence[Any]) -> Link:
    """Undo `from_link`."""
    number, source, target, T, covariance = row
    np.linalg.cholesky(spread := numbers(covariance, 6, 6))
    return Link(id=number, source=source, target=target, T_target_source=pose(T), covariance=spread)
