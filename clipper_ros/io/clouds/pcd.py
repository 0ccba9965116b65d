"""The Point Cloud Library's format: `ascii`, `binary` and `binary_compressed`."""

from __future__ import annotations

import struct
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.clouds.header import parse_count, read_header, read_text_points
from clipper_ros.io.records import (
    Gather,
    check_point_count,
    find_xyz,
    gather_finite,
    read_records,
    require_bytes,
    xyz_record,
)
from clipper_ros.kernels.lzf import MAX_RATIO, unpack_lzf

_TYPES = {"f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"}


def read_pcd(stream: BinaryIO, timed: bool = False, *, gather: Gather = gather_finite) -> Array:
    """Return the finite points, `timed` or not. As in PCL, the VIEWPOINT is not applied."""
    lines = read_header(stream, "DATA")
    header = {words[0].upper(): words[1:] for words in lines if words}
    names, types, counts = _fields(header)
    record, count = xyz_record(names, types, counts, timed), _point_count(header)
    storage = " ".join(header["DATA"]).lower()
    if storage == "ascii":
        picks = [sum(counts[:column]) for column in find_xyz(names, "the file", timed=timed)]
        return read_text_points(
            stream,
            skip=len(lines),
            count=count,
            width=sum(counts),
            picks=picks,
            is_last=True,
            gather=gather,
        )
    if storage == "binary":
        return read_records(stream, record, count, gather)
    if storage == "binary_compressed":
        return (
            _read_compressed(stream, record, count, gather) if count else np.empty((0, 3 + timed))
        )
    raise InputError(f"DATA is {storage!r:.40}; save as ascii, binary or binary_compressed")


def read_viewpoint(stream: BinaryIO) -> str:
    """Return the VIEWPOINT as it is written, or "" if it moves nothing."""
    for words in read_header(stream, "DATA"):
        if words[1:] and words[0].upper() == "VIEWPOINT":
            with suppress(ValueError):
                values = np.array(words[1:], np.float64)
                if not np.allclose(np.abs(values), [0, 0, 0, 1, 0, 0, 0], atol=1e-6):
                    return " ".join(words[1:])
    return ""


def _fields(header: dict[str, list[str]]) -> tuple[list[str], list[np.dtype[Any]], list[int]]:
    names = header.get("FIELDS") or header.get("COLUMNS", [])
    defaults = {"SIZE": "4", "TYPE": "F", "COUNT": "1"}
    sizes, kinds, counts = (header.get(key, [one] * len(names)) for key, one in defaults.items())
    if not len(names) == len(sizes) == len(kinds) == len(counts):
        raise InputError("FIELDS, SIZE, TYPE and COUNT differ in length; mend the header")
    codes = [kind.lower() + size for kind, size in zip(kinds, sizes, strict=True)]
    if unknown := set(codes) - _TYPES:
        raise InputError(f"TYPE and SIZE give the unknown type {min(unknown)!r:.40}; mend them")
    repeats = [parse_count(word, "COUNT") for word in counts]
    if any(repeats[column] != 1 for column in find_xyz(names, "the file")):
        raise InputError("the COUNT of x, y and z must be 1; mend the header")
    return names, [np.dtype("<" + code) for code in codes], repeats


def _point_count(header: dict[str, list[str]]) -> int:
    if "POINTS" not in header and "WIDTH" not in header:
        raise InputError("the header has neither POINTS nor WIDTH; add the number of points")
    points, width, height = (
        parse_count(" ".join(header.get(key, [default])), key)
        for key, default in (("POINTS", "0"), ("WIDTH", "0"), ("HEIGHT", "1"))
    )
    count = max(points, width * height)
    check_point_count(count, "the file")
    if points and width * height and points != width * height:
        raise InputError(f"POINTS {points} is not WIDTH {width} times HEIGHT {height}; mend that")
    return count


def _read_compressed(stream: BinaryIO, record: np.dtype[Any], count: int, gather: Gather) -> Array:
    """Unpack as far as the last coordinate: the data holds one field after the other."""
    require_bytes(stream, 8)
    packed_size, size = struct.unpack("<II", stream.read(8))
    require_bytes(stream, packed_size)
    corrupt = InputError("the compressed data is corrupt; copy or save the file again")
    if size != count * record.itemsize or size > MAX_RATIO * packed_size:
        raise corrupt
    assert record.fields
    fields = [field[:2] for field in record.fields.values()]
    data = np.empty(count * max(offset + dtype.itemsize for dtype, offset in fields), np.uint8)
    if unpack_lzf(np.frombuffer(stream.read(packed_size), np.uint8), data) < len(data):
        raise corrupt
    columns = [np.frombuffer(data, dtype, count, count * offset) for dtype, offset in fields]
    return gather([columns], count, len(columns))
