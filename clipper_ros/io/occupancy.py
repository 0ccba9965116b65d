"""An occupancy grid as Nav2's map server reads it: a YAML file, and a PGM image beside it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.saving import check_replaceable, together, write_text, writing

FORMAT_VERSION = 1
FREE, UNKNOWN, OCCUPIED = range(3)
SHADES = {OCCUPIED: 0, UNKNOWN: 205, FREE: 254}
# The server takes 1 - shade / 255 for the occupancy. That is 0.19608 where it is unknown, so the
# usual free_thresh of 0.25 would make unknown space free.
OCCUPIED_ABOVE, FREE_BELOW = 0.65, 0.196


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    """`cells[i, j]` spans one `resolution` from `origin + (i, j) * resolution` in the map."""

    cells: Array
    origin: Array
    resolution: float


def check_grid_path(path: PathLike) -> Path:
    """Return the path of a grid's image, unless one of the two could not be saved."""
    if as_path(path).suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{path}: a grid's name must end in .yaml; its image goes beside it")
    image = as_path(path).with_suffix(".pgm")
    if image.name.encode(errors="replace").decode() != image.name:
        raise InputError("YAML cannot hold a name that is not UTF-8; choose another", path)
    check_replaceable(path, rb"(?=.*\bimage\W*:)(?=.*\bresolution\W*:)", "grid")
    check_replaceable(image, rb"P[25]\s", "grid's image")
    return image


def write_grid(path: PathLike, grid: OccupancyGrid) -> None:
    """Save both files, or neither."""
    image = check_grid_path(path)
    shades = np.array([SHADES[state] for state in sorted(SHADES)], np.uint8)
    width, height = grid.cells.shape
    with together():
        with writing(image) as stream:
            stream.write(f"P5\n{width} {height}\n255\n".encode())
            stream.write(
                shades[grid.cells.T[::-1]].tobytes()
            )  # The first row is that of greatest y.
        x, y = grid.origin
        write_text(
            path,
            f"image: {json.dumps(image.name, ensure_ascii=False)}\nmode: trinary\n"
            f"resolution: {grid.resolution:.6f}\norigin: [{x:.6f}, {y:.6f}, 0.0]\nnegate: 0\n"
            f"occupied_thresh: {OCCUPIED_ABOVE}\nfree_thresh: {FREE_BELOW}\n"
            f"format_version: {FORMAT_VERSION}\n",
        )
