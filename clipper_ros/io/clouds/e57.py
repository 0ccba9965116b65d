"""ASTM E57, through pye57."""

from __future__ import annotations

from typing import BinaryIO

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.optional import require
from clipper_ros.io.records import check_point_count, gather_finite


def read_e57(stream: BinaryIO) -> Array:
    """Return the valid points of all scans, each moved by its pose."""
    pye57 = require("pye57", "reading E57")
    try:
        with pye57.E57(str(stream.name)) as file:
            counts = [file.get_header(k).point_count for k in range(file.scan_count)]
            check_point_count(sum(counts), "the file")
            scans = (
                file.read_scan(k, ignore_missing_fields=True) for k, n in enumerate(counts) if n
            )
            blocks = ([scan[f"cartesian{axis}"] for axis in "XYZ"] for scan in scans)
            return gather_finite(blocks, sum(counts))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # pye57 has no type of error, and one of its own can hide the first.
        first: BaseException = error
        while first.__context__:
            first = first.__context__
        cause = str(first).strip().partition("\n")[0]
        raise InputError(f"the E57 data is corrupt ({cause}); copy or save it again") from None
