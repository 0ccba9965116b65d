"""Loads NumPy's `.npy` files within the limits. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
from typing import Any, BinaryIO

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.records import check_point_count, require_bytes

NPY_MAGIC = b"\x93NUMPY"


def load_array(stream: BinaryIO) -> Array:
    """Return the array in a `.npy` file, once its header has passed the limits."""
    shape, is_fortran, dtype = _read_header(stream)
    if dtype.hasobject or not dtype.itemsize or min(shape, default=0) < 0:
        raise InputError(f"the array holds {dtype} in shape {shape}; save plain numbers")
    check_point_count(math.prod(shape if dtype.names else shape[:-1]), "the file")
    require_bytes(stream, size := math.prod(shape) * dtype.itemsize)
    try:
        values = np.frombuffer(stream.read(size), dtype)
        return values.reshape(shape, order="F" if is_fortran else "C")
    except ValueError as error:
        raise InputError(f"the array cannot have shape {shape} ({error}); save it again") from None


def _read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    # NumPy would allocate whatever length the header claims for itself; a copy cannot be longer.
    start = io.BytesIO(stream.read(limits.MAX_HEADER_BYTES))
    try:
        if np.lib.format.read_magic(start) == (1, 0):
            header = np.lib.format.read_array_header_1_0(start)
        else:
            header = np.lib.format.read_array_header_2_0(start)
    except Exception as error:  # NumPy evaluates the header, and lets many kinds of error out.
        raise InputError(f"this is no .npy file ({error!s:.100}); save it with np.save") from None
    stream.seek(start.tell())
    return header
