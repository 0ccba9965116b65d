"""Points stored as binary records with named fields, as in PCD, PLY and PointCloud2."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from clipper_ros import limits
from clipper_ros.arrays import Array
from clipper_ros.errors import InputError

BLOCK_BYTES = 2**22
"""How much is read at a time, so that reading needs little more memory than its result."""

# Takes blocks of columns, the most rows that they can have, and their number of columns.
Gather: TypeAlias = Callable[[Iterable[Iterable[Array]], int, int], Array]

# What drivers call a point's time: Velodyne; Ouster; Hesai, RoboSense and Livox; Livox; Nebula.
TIME_FIELDS = ("time", "t", "timestamp", "offset_time", "time_stamp")


def check_point_count(count: int, owner: str) -> None:
    """Refuse a cloud that has, or claims to have, more points than the limit."""
    limits.check_limit(count, limits.MAX_POINTS, f"points in {owner}", "crop or thin the cloud")


def find_xyz(names: Sequence[str], owner: str, *, timed: bool = False) -> list[int]:
    """Return the positions of x, y and z among `names`, and then of the time if `timed`."""
    folded = [name.strip().lower() for name in names]
    positions = []
    for axis in "xyz":
        # LAS conversions hold both a scaled x and a raw X.
        spelling = names if axis in names else folded
        if (count := spelling.count(axis)) != 1:
            raise InputError(
                f"{owner} has {'more than one' if count else 'no'} field {axis!r} (its fields: "
                f"{', '.join(names)[:200] or 'none'}); x, y and z are needed, once each"
            )
        positions.append(spelling.index(axis))
    if not timed:
        return positions
    if not (times := [folded.index(name) for name in TIME_FIELDS if name in folded]):
        raise InputError(
            f"{owner} has no time for each point (its fields: {', '.join(names)[:200]}); turn "
            f"deskewing off, or have the driver add one of {', '.join(TIME_FIELDS)}"
        )
    return [*positions, times[0]]


def xyz_record(
    names: Sequence[str], types: Sequence[np.dtype[Any]], counts: Sequence[int], timed: bool
) -> np.dtype[Any]:
    """Return the type of a packed record of these fields, in which only `find_xyz`'s show."""
    offsets = [0]
    for dtype, count in zip(types, counts, strict=True):
        offsets.append(offsets[-1] + dtype.itemsize * count)
    limits.check_limit(offsets[-1], limits.MAX_HEADER_BYTES, "bytes a point", "drop some fields")
    columns = find_xyz(names, "the file", timed=timed)
    return np.dtype(
        {
            "names": list("xyzt"[: len(columns)]),
            "formats": [types[column] for column in columns],
            "offsets": [offsets[column] for column in columns],
            "itemsize": offsets[-1],
        }
    )


def bytes_left(stream: BinaryIO) -> int:
    """Return how many bytes of a file lie beyond the stream's position."""
    return os.fstat(stream.fileno()).st_size - stream.tell()


def require_bytes(stream: BinaryIO, needed: int) -> None:
    """Refuse a file that ends before the `needed` bytes that its header promises."""
    if needed > (left := bytes_left(stream)):
        raise InputError(
            f"the file is truncated: its header promises {needed:,} more bytes and {left:,} are "
            "left; copy or save it again"
        )


def gather_finite(blocks: Iterable[Iterable[Array]], most: int, width: int = 3) -> Array:
    """Return as (n, `width`) float64 the finite points in blocks of columns, x, y and z first."""
    points = np.empty((most, width))
    filled = 0
    for x, y, z, *rest in blocks:
        finite = np.isfinite(x) & np.isfinite(y) & np.isfinite(z)
        kept = int(np.count_nonzero(finite))
        for axis, column in enumerate((x, y, z, *rest)):
            points[filled : filled + kept, axis] = column if kept == len(x) else column[finite]
        filled += kept
    return points[:filled]


def read_records(
    stream: BinaryIO, record: np.dtype[Any], count: int, gather: Gather = gather_finite
) -> Array:
    """Return the finite points among the next `count` records."""
    check_point_count(count, "the file")
    require_bytes(stream, count * record.itemsize)
    names = record.names or ()

    def blocks() -> Iterator[list[Array]]:
        step = BLOCK_BYTES // record.itemsize
        for start in range(0, count, step):
            block = np.frombuffer(stream.read(min(step, count - start) * record.itemsize), record)
            yield [block[axis] for axis in names]

    return gather(blocks(), count, len(names))
