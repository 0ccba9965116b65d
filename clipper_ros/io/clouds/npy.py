"""NumPy's `.npy`: rows that start with x, y, z, an organised cloud, or named fields."""

from __future__ import annotations

from typing import BinaryIO

from clipper_ros.arrays import Array, as_numbers
from clipper_ros.errors import InputError
from clipper_ros.io.npy import load_array
from clipper_ros.io.records import Gather, find_xyz, gather_finite

# An array with more columns than this is a transposed cloud, or no cloud.
MOST_FIELDS = 16


def read_npy(stream: BinaryIO, *, gather: Gather = gather_finite) -> Array:
    """Return the finite points."""
    array = load_array(stream)
    if array.dtype.names:
        names = array.dtype.names
        columns = [array[names[column]].ravel() for column in find_xyz(names, "the array")]
    elif array.ndim in (2, 3) and (3 <= array.shape[-1] <= MOST_FIELDS):
        columns = [array[..., axis].reshape(-1) for axis in range(3)]
    else:
        raise InputError(f"the array has shape {array.shape}; save one of (n, 3), a point a row")
    if len({len(column) for column in columns}) > 1:
        raise InputError("the fields x, y and z differ in shape; save an array of (n, 3)")
    return gather([[as_numbers(c, "the array") for c in columns]], len(columns[0]), 3)
