"""LAS and LAZ, through laspy."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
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
from clipper_ros.limits import MAX_HEADER_BYTES

# From the start of the public header: its signature, then at byte 96 the offset of the points
# and the number of variable-length records, each of which takes 54 bytes or more.
_PREAMBLE = struct.Struct("<4s92xII")
_RECORD_BYTES = 54
# The head of a record, and of an extended one: whose it is, its id and its length.
_RECORD, _EXTENDED = struct.Struct("<2x16sHH32x"), struct.Struct("<2x16sHQ32x")
_WKT, _GEO_KEYS = 2112, 34735
# GeoTIFF's keys for the units across and up, and the metres of EPSG's metre, foot and US foot.
_ACROSS, _UP, _METRES = 3076, 4099, {9001: 1.0, 9002: 0.3048, 9003: 1200 / 3937}
_MAX_RECORDS = 1000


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


def read_units(stream: BinaryIO) -> Array:
    """Return the metres in a unit of x, y and z, as the file's WKT or GeoTIFF keys declare them."""
    _check_preamble(stream)
    records, across, up = dict(_projection_records(stream)), None, None
    if wkt := records.get(_WKT, b"").decode("latin-1").upper():
        if re.search(r"GEOG(CS|CRS)\[", wkt) and not re.search(r"PROJ(CS|CRS)\[", wkt):
            raise InputError("its x and y are degrees; project it, for example to UTM")
        plan, *height = re.split(r"VERT_?C(?:S|RS)\[", wkt, maxsplit=1)
        across, up = _last_length(plan), _last_length("".join(height))
    elif keys := records.get(_GEO_KEYS, b""):
        table = np.frombuffer(keys[: len(keys) // 8 * 8], "<u2").reshape(-1, 4)[1:]
        values = dict(table[:, ::3].tolist())
        across, up = (_METRES.get(values.get(key, 0)) for key in (_ACROSS, _UP))
    return np.array([across or 1.0, across or 1.0, up or across or 1.0])


def _last_length(wkt: str) -> float | None:
    units = re.findall(r'\b(?:LENGTH)?UNIT\["([^"]*)",\s*(\d+\.?\d*)\s*[,\]]', wkt)
    lengths = [float(size) for name, size in units if not re.match("DEG|RAD|GRAD", name)]
    return lengths[-1] if lengths else None


def _projection_records(stream: BinaryIO) -> Iterator[tuple[int, bytes]]:
    size, header = bytes_left(stream), stream.read(247).ljust(247, b"\0")
    start, _, count = struct.unpack_from("<HII", header, 94)
    runs = [(_RECORD, start, count)]
    if header[25] >= 4:  # the minor version
        start, count = struct.unpack_from("<QI", header, 235)
        runs.append((_EXTENDED, start, count))
    for head, at, count in runs:
        for _ in range(min(count, _MAX_RECORDS)):
            if at + head.size > size:
                break
            stream.seek(at)
            owner, number, length = head.unpack(stream.read(head.size))
            if owner.startswith(b"LASF_Projection"):
                yield number, stream.read(min(length, MAX_HEADER_BYTES))
            at += head.size + length


def _check_preamble(stream: BinaryIO) -> None:
    """Check the sizes that laspy would take on trust."""
    size = bytes_left(stream)
    signature, points_offset, records = _PREAMBLE.unpack(
        stream.read(_PREAMBLE.size).ljust(_PREAMBLE.size)
    )
    stream.seek(0)
    if signature != b"LASF" or points_offset > size or records * _RECORD_BYTES > points_offset:
        raise InputError("it has no sound LAS header; is the file whole, and its ending right?")
