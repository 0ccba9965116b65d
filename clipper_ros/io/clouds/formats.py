"""Tells a cloud's format by its first bytes, or else by its file name."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.clouds.bare import read_kitti, read_nuscenes
from clipper_ros.io.clouds.e57 import read_e57
from clipper_ros.io.clouds.las import read_las, read_units
from clipper_ros.io.clouds.mesh import sample_faces
from clipper_ros.io.clouds.npy import read_npy
from clipper_ros.io.clouds.pcd import read_pcd, read_viewpoint
from clipper_ros.io.clouds.ply import read_mesh, read_ply
from clipper_ros.io.clouds.ptx import read_ptx
from clipper_ros.io.files import PathLike, as_path, natural_order, reading
from clipper_ros.io.npy import NPY_MAGIC
from clipper_ros.io.records import gather_finite
from clipper_ros.io.stamps import stamps_in_names
from clipper_ros.io.tables.columns import POINT_COLUMNS
from clipper_ros.io.tables.reader import read_table

Reader = Callable[[BinaryIO], Array]

PIECE_POINTS = 2**18


def _read_text(stream: BinaryIO) -> Array:
    rows = read_table(stream, POINT_COLUMNS)
    return gather_finite([rows.T], len(rows))


TEXT_SUFFIXES = (".xyz", ".xyzi", ".xyzn", ".xyzrgb", ".pts", ".csv", ".tsv", ".txt", ".asc")

_BY_MAGIC: dict[bytes | tuple[bytes, ...], Reader] = {
    b"# .PCD": read_pcd,
    (b"ply\n", b"ply\r"): read_ply,
    b"LASF": read_las,
    b"ASTM-E57": read_e57,
    NPY_MAGIC: read_npy,
}
_BY_SUFFIX: dict[str, Reader] = {
    ".pcd": read_pcd,
    ".ply": read_ply,
    ".las": read_las,
    ".laz": read_las,
    ".e57": read_e57,
    ".ptx": read_ptx,
    ".npy": read_npy,
    ".pcd.bin": read_nuscenes,
    ".bin": read_kitti,
    **dict.fromkeys(TEXT_SUFFIXES, _read_text),
}
CLOUD_SUFFIXES = tuple(_BY_SUFFIX)


def read_cloud(path: PathLike) -> Array:
    """Return the points of a file as an (n, 3) float64 array, in the file's order and frame.

    Reads PCD, PLY, LAS, LAZ, E57, PTX, `.bin`, `.npy` and text tables. Rows with NaN or infinity
    are left out, so the `pairs` of a registration index the returned rows, not the file's.

    Raises:
        InputError: if the file is missing, malformed, ambiguous or past a limit.
    """
    with reading(path) as stream:
        return _choose_reader(stream)(stream)


def visit_cloud(path: PathLike, take: Callable[[Array], None]) -> None:
    """Hand `take` what `read_cloud` returns, in pieces. The usual formats are never held whole."""

    def gather(blocks: Iterable[Iterable[Array]], *_: int) -> Array:
        for block in map(list, blocks):
            for start in range(0, len(block[0]), PIECE_POINTS):
                piece = [column[start : start + PIECE_POINTS] for column in block]
                take(gather_finite([piece], len(piece[0])))
        return np.empty((0, 3))

    with reading(path) as stream:
        reader: Callable[..., Array] = _choose_reader(stream)
        is_streamed = reader in (read_pcd, read_ply, read_las, read_npy)
        gather([(reader(stream, gather=gather) if is_streamed else reader(stream)).T])


def visit_map(path: PathLike, take: Callable[[Array], None]) -> None:
    """Do the same for a map: a LAS file's unit is applied, and a mesh's faces are sampled."""
    with reading(path) as stream:
        reader = _choose_reader(stream)
        units = read_units(stream) if reader is read_las else np.ones(3)
        if reader is read_ply and (mesh := read_mesh(stream)):
            for points in itertools.chain(mesh[:1], sample_faces(*mesh)):
                take(points)
            return
    visit_cloud(path, take if (units == 1).all() else lambda points: take(points * units))


def read_timed_cloud(path: PathLike) -> Array:
    """Return (n, 4) x, y, z and each point's time as the driver wrote it."""
    with reading(path) as stream:
        if (reader := _choose_reader(stream)) not in (read_pcd, read_ply):
            raise InputError(
                "only PCD and PLY files name a time for each point; turn deskewing off"
            )
        return (read_pcd if reader is read_pcd else read_ply)(stream, timed=True)


def remark_on(path: PathLike) -> str:
    """Return a remark if a viewer shows a cloud otherwise than `read_cloud` has it, or ""."""
    with reading(path) as stream:
        if _choose_reader(stream) is read_pcd and (viewpoint := read_viewpoint(stream)):
            return (
                f"{path}: its VIEWPOINT ({viewpoint}) is not applied. Viewers do apply it; the "
                "pose here is between the points as they are stored"
            )
    return remark_on_unit(path)


def remark_on_unit(path: PathLike) -> str:
    """Return a remark if a file declares another unit than the metre, or ""."""
    with suppress(InputError), reading(path) as stream:  # Whoever reads it names its faults.
        if _choose_reader(stream) is read_las and (unit := read_units(stream).min()) != 1:
            return (
                f"{path}: its unit of {unit:.4f} m is applied only to a map; for metres, convert "
                "it with `clipper-ros export --cloud`"
            )
    return ""


def list_clouds(folder: PathLike) -> list[Path]:
    """Return the clouds in a folder by the stamps in their names, or else in natural order.

    Text files count only where there is no other cloud: beside scans they are poses or notes.
    """
    try:
        paths = [path for path in as_path(folder).iterdir() if not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed: {error.strerror}") from None
    clouds = [path for path in paths if path.suffix.lower() in CLOUD_SUFFIXES]
    clouds = [path for path in clouds if path.suffix.lower() not in TEXT_SUFFIXES] or clouds
    if not clouds:
        raise InputError(f"{folder}: holds no file that ends in {', '.join(CLOUD_SUFFIXES)}")
    if len(suffixes := {path.suffix.lower() for path in clouds}) > 1:
        raise InputError(f"{folder}: mixes {' and '.join(sorted(suffixes))} files; keep one kind")
    if stamps := stamps_in_names(clouds):
        return [path for _, path in sorted(zip(stamps, clouds, strict=True))]
    return sorted(clouds, key=natural_order)


def _choose_reader(stream: BinaryIO) -> Reader:
    start, name = stream.read(8), str(stream.name).lower()
    stream.seek(0)
    for magic, reader in _BY_MAGIC.items():
        if start.startswith(magic):
            return reader
    for suffix, reader in _BY_SUFFIX.items():
        if name.endswith(suffix):
            return reader
    if name.endswith((".mcap", ".db3", ".bag")):
        raise InputError(
            "this is a bag, not one cloud; `clipper-ros loops` and `calibrate` read bags"
        )
    raise InputError(f"unknown cloud format; give a file that ends in {', '.join(CLOUD_SUFFIXES)}")
