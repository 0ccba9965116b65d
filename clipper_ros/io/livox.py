"""Reads Livox's `CustomMsg` from its bytes: as a Python object for each point it is too slow."""

from __future__ import annotations

import struct
from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError

# The message is the same in each of Livox's drivers.
PACKAGES = ("livox_ros_driver2", "livox_interfaces", "livox_ros_driver")
TYPES = tuple(f"{package}/msg/CustomMsg" for package in PACKAGES)

# A point is a time, x, y, z and three bytes. CDR pads all but the last to 20.
_POINT_BYTES = 19


@dataclass(frozen=True, eq=False)
class LivoxScan:
    """The header's stamp and frame, the (n, 3) `points`, and the nanoseconds of each from there."""

    stamp_ns: int
    frame: str
    points: Array
    times: Array


def parse(data: bytes, *, is_ros1: bool = False) -> LivoxScan:
    """Return a message that is serialised as CDR, or as ROS 1 does it."""
    order = "<" if is_ros1 or bytes(data[1:2]) == b"\1" else ">"
    try:
        # The first four bytes are CDR's kind, or ROS 1's count of messages.
        seconds, nanoseconds, length = struct.unpack_from(f"{order}iII", data, 4)
        frame = bytes(data[16 : 16 + length]).rstrip(b"\0").decode(errors="replace")
        at = 16 + length if is_ros1 else 16 + length + -(12 + length) % 8
        (count,) = struct.unpack_from(f"{order}16xI", data, at)
        step = _POINT_BYTES if is_ros1 else _POINT_BYTES + 1
        times = np.ndarray(count, f"{order}u4", data, at + 20, (step,)).copy()
        points = np.ndarray((count, 3), f"{order}f4", data, at + 24 if count else 0, (step, 4))
    except (struct.error, TypeError, ValueError):
        raise InputError(
            "the CustomMsg is cut short, or is not Livox's; check its source"
        ) from None
    return LivoxScan(seconds * 10**9 + nanoseconds, frame, points.astype(np.float32), times)
