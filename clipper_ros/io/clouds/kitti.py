"""Bare float32 records with no header: four values a point in KITTI, five in nuScenes."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.records import bytes_left, check_point_count, read_records, xyz_record

SAMPLE_VALUES = 6000
# With fewer values than this, chance alone can make another width look smoother.
FEWEST_TO_JUDGE = 1200
# The low half of a float64, read as a float32, is often beyond any length in metres.
ABSURD_VALUE = 1e12


def read_kitti(stream: BinaryIO) -> Array:
    """Return the finite points of records x, y, z, intensity."""
    return _read_floats(stream, 4)


def read_nuscenes(stream: BinaryIO) -> Array:
    """Return the finite points of records x, y, z, intensity, ring."""
    return _read_floats(stream, 5)


def _read_floats(stream: BinaryIO, width: int) -> Array:
    count, rest = divmod(bytes_left(stream), 4 * width)
    check_point_count(count, "the file")
    if rest or not _has_width(np.frombuffer(stream.read(4 * SAMPLE_VALUES), "<f4"), width):
        raise InputError(
            f"it does not hold {width} float32 values a point (KITTI's .bin has 4, nuScenes' "
            ".pcd.bin has 5), or is truncated; save it as .npy or .pcd, which state their layout"
        )
    stream.seek(0)
    record = xyz_record(["x", "y", "z", "rest"], [np.dtype("<f4")] * 4, [1, 1, 1, width - 3])
    return read_records(stream, record, count)


def _has_width(values: Array, width: int) -> bool:
    """Return whether `width` is plausible: a value is most like the one a whole record on."""
    with np.errstate(invalid="ignore"):
        values = np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0)
    coordinates = values.reshape(-1, width)[:, :3]
    if np.count_nonzero(np.abs(coordinates) > ABSURD_VALUE) > 0.05 * coordinates.size + 3:
        return False
    if len(values) < FEWEST_TO_JUDGE:
        return True
    # The cap keeps one stray value, or a colour packed into a float, from deciding.
    steps = {w: np.minimum(np.abs(values[w:] - values[:-w]), 100).mean() for w in (3, 4, 5, 6)}
    return bool(min(steps.values()) >= 0.8 * steps[width])
