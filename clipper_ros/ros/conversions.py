"""Between ROS messages and arrays: time, poses, clouds and results."""

from __future__ import annotations

import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Pose, Quaternion, Transform, Vector3
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from clipper_ros import msg
from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import from_quaternion, to_quaternion
from clipper_ros.registration.result import Registration

try:
    from sensor_msgs_py import point_cloud2
except ImportError:  # as with ROS from wheels
    point_cloud2 = None

QUATERNION_TOLERANCE = 0.01  # A norm further from 1 is a mistake, not rounding.


def seconds_of(stamp: Time) -> float:
    """Return a stamp in seconds, good to a quarter of a microsecond."""
    return stamp.sec + stamp.nanosec * 1e-9


def nanoseconds_of(stamp: Time) -> int:
    """Return a stamp exactly."""
    return stamp.sec * 10**9 + stamp.nanosec


def stamp_at(nanoseconds: int) -> Time:
    """Return the stamp that `nanoseconds_of` was given."""
    whole, rest = divmod(nanoseconds, 10**9)
    return Time(sec=whole, nanosec=rest)


def to_stamp(seconds: float) -> Time:
    """Return `seconds` as a stamp. To stamp an output from an input, copy that one's instead."""
    return stamp_at(round(seconds * 1e9))


def xyz_of(vector: Any) -> tuple[float, float, float]:
    """Return the coordinates of a `Point` or `Vector3`."""
    return vector.x, vector.y, vector.z


def to_points(rows: Array) -> list[Point]:
    """Return (n, 3) rows as `Point`s. This is slow: keep n to a few thousand."""
    return [Point(x=x, y=y, z=z) for x, y, z in np.asarray(rows, np.float64).tolist()]


def matrix_of(pose: Transform | Pose) -> Array:
    """Return a `Transform` or `Pose` as a 4×4 matrix. Raise `InputError` if it is not rigid."""
    is_pose = isinstance(pose, Pose)
    translation = xyz_of(pose.position if is_pose else pose.translation)
    rotation = pose.orientation if is_pose else pose.rotation
    quaternion = (*xyz_of(rotation), rotation.w)
    is_unit = abs(np.linalg.norm(quaternion) - 1) < QUATERNION_TOLERANCE
    if not (is_unit and np.isfinite(translation).all()):
        raise InputError(
            f"a pose has the position {translation} and the quaternion {quaternion}; "
            "send a finite position and a quaternion of length 1"
        )
    return from_quaternion([*translation, *quaternion])


def to_transform(matrix: Array) -> Transform:
    """Return a rigid 4×4 matrix as a `Transform`. NaN stays NaN."""
    quaternion = to_quaternion(matrix)[3:] if np.isfinite(matrix).all() else np.full(4, np.nan)
    return Transform(
        translation=Vector3(**dict(zip("xyz", map(float, matrix[:3, 3]), strict=True))),
        rotation=Quaternion(**dict(zip("xyzw", map(float, quaternion), strict=True))),
    )


def to_pose(matrix: Array) -> Pose:
    """Return a rigid 4×4 matrix as a `Pose`."""
    return Pose(
        position=to_points(matrix[None, :3, 3])[0], orientation=to_transform(matrix).rotation
    )


def to_cloud(rows: Array, header: Header, fourth: str = "intensity") -> PointCloud2:
    """Return rows of x, y, z and perhaps a `fourth` field as a float32 cloud."""
    rows = np.ascontiguousarray(np.asarray(rows)[:, :4], "<f4")
    fields = [
        PointField(name=name, offset=4 * column, datatype=PointField.FLOAT32, count=1)
        for column, name in enumerate(("x", "y", "z", fourth)[: rows.shape[1]])
    ]
    # sensor_msgs_py raises for a cloud without points.
    if point_cloud2 and len(rows):
        return point_cloud2.create_cloud(header, fields, rows)
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=fields,
        point_step=4 * len(fields),
        row_step=rows.nbytes,
        data=array.array("B", rows.tobytes()),
    )


def to_registration(
    result: Registration, kinds: Sequence[int] = (msg.Associations.POINTS,)
) -> msg.Registration:
    """Return `result` as a message, its header left empty. `kinds` translates `result.kinds`."""
    return msg.Registration(
        accepted=bool(result.accepted),
        reason=result.reason,
        transform=to_transform(result.T_target_source),
        scale=float(result.scale),
        covariance=np.array(result.covariance, np.float64).ravel(),
        inliers=[
            to_associations(kinds[position], result.pairs[result.kinds == position])
            for position in np.unique(result.kinds)
        ],
        evidence=to_named_values(result.evidence),
        timings=to_named_values(result.timings),
    )


def registration_of(message: msg.Registration) -> Registration:
    """Return a message as a result, whose `kinds` are the constants of `Associations`."""
    has_pose = np.isfinite(message.transform.rotation.w)
    rows = [
        (one.kind, *pair)
        for one in message.inliers
        for pair in zip(one.source, one.target, strict=True)
    ]
    inliers = np.array(rows, np.int64).reshape(-1, 3)
    return Registration(
        accepted=message.accepted,
        reason=message.reason,
        T_target_source=matrix_of(message.transform) if has_pose else np.full((4, 4), np.nan),
        scale=message.scale,
        covariance=np.reshape(message.covariance, (6, 6)),
        pairs=inliers[:, 1:],
        kinds=inliers[:, 0],
        evidence={each.name: each.value for each in message.evidence},
        timings={each.name: each.value for each in message.timings},
    )


def to_associations(kind: int, pairs: Array) -> msg.Associations:
    """Return (k, 2) pairs of rows, source then target, as a message."""
    source, target = (array.array("I", column.astype(np.uint32).tobytes()) for column in pairs.T)
    return msg.Associations(kind=kind, source=source, target=target)


def to_named_values(values: Mapping[str, float]) -> list[msg.NamedValue]:
    """Return a dictionary of figures as messages."""
    return [msg.NamedValue(name=name, value=float(value)) for name, value in values.items()]
