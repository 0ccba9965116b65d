"""Reads x, y and z out of a `sensor_msgs/PointCloud2`, whichever way a driver lays it out."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.records import TIME_FIELDS, check_point_count, find_xyz

# The `datatype` constants of sensor_msgs/PointField.
FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


def decode(message: Any) -> Array:
    """Return (width * height, 3) points, one for each that was sent, invalid ones included.

    `message` comes from rclpy or from rosbags and is left as it is. The result is one compact
    copy: float32 if that holds the coordinates exactly, otherwise float64.
    """
    if not message.width or not message.height:
        raise InputError(
            f"the cloud is empty (width {message.width}, height {message.height}); check its "
            "publisher"
        )
    return _columns(message, find_xyz([field.name for field in message.fields], "the cloud"))


def decode_times(message: Any) -> Array:
    """Return each point's time as its driver wrote it, in whatever unit."""
    columns = find_xyz([field.name for field in message.fields], "the cloud", timed=True)
    return _columns(message, columns[3:])[:, 0]


def decode_any_times(message: Any) -> Array | None:
    """Do the same, but return None for a cloud that has no such field."""
    has_times = any(field.name.strip().lower() in TIME_FIELDS for field in message.fields)
    return decode_times(message) if has_times else None


def _columns(message: Any, columns: list[int]) -> Array:
    width, height, point_step = int(message.width), int(message.height), int(message.point_step)
    check_point_count(width * height, "the cloud")
    fields = [message.fields[column] for column in columns]
    types = [_field_type(field, point_step, message.is_bigendian) for field in fields]
    data = _as_bytes(message.data)
    strides = (_row_step(width, height, point_step, int(message.row_step), len(data)), point_step)
    points = np.empty((height, width, len(columns)), np.result_type(np.float32, *types))
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN is no fault of the cloud's.
        for axis, (field, dtype) in enumerate(zip(fields, types, strict=True)):
            points[..., axis] = np.ndarray((height, width), dtype, data, int(field.offset), strides)
    return points.reshape(-1, len(columns))


def _field_type(field: Any, point_step: int, is_bigendian: bool) -> np.dtype[Any]:
    if field.datatype not in FIELD_TYPES:
        raise InputError(
            f"field {field.name!r} of the cloud has the unknown datatype {field.datatype}; "
            "send FLOAT32 (7) or FLOAT64 (8)"
        )
    dtype = np.dtype((">" if is_bigendian else "<") + FIELD_TYPES[field.datatype])
    if not 0 <= int(field.offset) <= point_step - dtype.itemsize:
        raise InputError(
            f"field {field.name!r} of the cloud ({dtype.itemsize} bytes at offset {field.offset}) "
            f"lies outside its point_step of {point_step}; check its publisher"
        )
    return dtype


def _as_bytes(data: Any) -> Array:
    if isinstance(data, np.ndarray | list | tuple):
        return np.ascontiguousarray(data, np.uint8)
    return np.frombuffer(data, np.uint8)


def _row_step(width: int, height: int, point_step: int, stated: int, size: int) -> int:
    """Return the bytes from row to row. Drivers state 0, a stale value or the whole size too."""
    packed = width * point_step
    is_padded = height > 1 and stated > packed and size != packed * height
    row_step = stated if is_padded else packed
    needed = row_step * (height - 1) + packed
    if size < needed:
        raise InputError(
            f"the cloud's data buffer is too short: {size:,} bytes, where {width} x {height} "
            f"points with a point_step of {point_step} need {needed:,}; check its publisher"
        )
    if height > 1 and not is_padded and size >= (packed + 1) * height and stated != packed:
        # The rows are padded by an amount that the message does not state.
        if size % height:
            raise InputError(
                f"the cloud's row_step of {stated} does not fit its {size:,} bytes in {height} "
                "rows; check its publisher"
            )
        return size // height
    return row_step
