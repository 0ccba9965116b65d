"""Saves a cloud as PCD, PLY, LAS or LAZ, block by block."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import BinaryIO

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.optional import require
from clipper_ros.io.saving import check_replaceable, writing

SUFFIXES = (".pcd", ".ply", ".las", ".laz")
# Metres. Further from the origin, single precision would be off by over a millimetre.
SINGLE_PRECISION = 16_000.0
LAS_STEP = 0.001
PCD_TITLE = "# .PCD v0.7 by clipper_ros"


def check_cloud_path(path: PathLike) -> None:
    """Refuse a cloud that could not be written, before any work is spent on its contents."""
    if (suffix := as_path(path).suffix.lower()) not in SUFFIXES:
        raise InputError(f"{path}: a cloud's name must end in {', '.join(SUFFIXES)}")
    check_replaceable(path, rb"# \.PCD|VERSION|ply\s|LASF", "cloud")
    if suffix in (".las", ".laz"):
        laspy = require("laspy", "writing LAS and LAZ", package="laspy[lazrs]")
        if suffix == ".laz" and not laspy.LazBackend.detect_available():
            require("lazrs", "writing LAZ")


def write_cloud(path: PathLike, blocks: Callable[[], Iterator[Array]]) -> int:
    """Save, atomically, the (n, 3) `blocks` that a call yields. Return how many points they are."""
    check_cloud_path(path)
    suffix, count, farthest = as_path(path).suffix.lower(), 0, 0.0
    for block in blocks():
        count, farthest = count + len(block), max(farthest, np.abs(block).max(initial=0))
    size = 4 if farthest < SINGLE_PRECISION else 8
    with writing(path) as stream:
        if suffix in (".las", ".laz"):
            try:
                _write_las(stream, blocks, is_compressed=suffix == ".laz")
            except RuntimeError as error:  # lazrs puts one in place of the stream's own
                if not type(error).__module__.startswith("lazrs"):
                    raise
                raise OSError(f"the compressor could not write ({error})") from None
        else:
            stream.write((_pcd_header if suffix == ".pcd" else _ply_header)(count, size).encode())
            stream.writelines(block.astype(f"<f{size}").tobytes() for block in blocks())
    return count


def _pcd_header(count: int, size: int) -> str:
    return (
        f"{PCD_TITLE}\nVERSION 0.7\nFIELDS x y z\nSIZE {size} {size} {size}\nTYPE F F F\n"
        f"COUNT 1 1 1\nWIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\n"
        "DATA binary\n"
    )


def _ply_header(count: int, size: int) -> str:
    fields = "".join(f"property {'float' if size == 4 else 'double'} {axis}\n" for axis in "xyz")
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n{fields}end_header\n"


def _write_las(
    stream: BinaryIO, blocks: Callable[[], Iterator[Array]], *, is_compressed: bool
) -> None:
    laspy = require("laspy", "writing LAS and LAZ")
    header = laspy.LasHeader(point_format=0, version="1.2")
    header.scales = np.full(3, LAS_STEP)
    header.offsets = np.round(next((block[0] for block in blocks() if len(block)), np.zeros(3)))
    with laspy.open(stream, "w", header=header, do_compress=is_compressed, closefd=False) as writer:
        for block in blocks():
            record = laspy.ScaleAwarePointRecord.zeros(len(block), header=header)
            record.x, record.y, record.z = block.T
            writer.write_points(record)
