"""LAS and LAZ, through laspy."""

from __future__ import annotations

import struct
from typing import BinaryIO

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.optional import require
from clipper_ros.io.records import (
    BLOCK_BYTES,
    Gather,
    bytes_left,
    check_point_count,
    gather_finite,
    require_bytes,
)

# From the start of the public header: its signature, then at byte 96 the offset of the points
# and the number of variable-length records, each of which takes 54 bytes or more.
_PREAMBLE = struct.Struct("<4s92xII")
_RECORD_BYTES = 54


def read_las(stream: BinaryIO, *, gather: Gather = gather_finite) -> Array:
    """Return the points with the file's scale and offset applied, in the file's unit."""
    laspy = require("laspy", "reading LAS and LAZ", package="laspy[lazrs]")
    _check_preamble(stream)
    try:
        reader = laspy.open(stream, closefd=False, read_evlrs=False)
        count, size = reader.header.point_count, reader.header.point_format.size
        check_point_count(count, "the file")
        if not reader.header.are_points_compressed:
            require_bytes(stream, count * size)
        elif not laspy.LazBackend.detect_available():
            require("lazrs", "reading LAZ")
        chunks = reader.chunk_iterator(BLOCK_BYTES // size)
        # Compressed points have no least size, so memory is taken only as they really arrive.
        blocks = ([np.asarray(chunk[axis]) for axis in "xyz"] for chunk in chunks)
        return gather(list(blocks) if gather is gather_finite else blocks, count, 3)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # laspy and its back ends share no type of error.
        raise InputError(f"the LAS data is corrupt ({error}); copy or save it again") from None


def _check_preamble(stream: BinaryIO) -> None:
    """Check the sizes that laspy would take on trust."""
    size = bytes_left(stream)
    signature, points_offset, records = _PREAMBLE.unpack(
        stream.read(_PREAMBLE.size).ljust(_PREAMBLE.size)
    )
    stream.seek(0)
    if signature != b"LASF" or points_offset > size or records * _RECORD_BYTES > points_offset:
        raise InputError("it has no sound LAS header; is the file whole, and its ending right?")
