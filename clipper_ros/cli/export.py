"""Save a map.db as a point cloud, or as an occupancy grid for Nav2."""

from __future__ import annotations

import argparse

from clipper_ros import kernels
from clipper_ros.cli.arguments import positive_number
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.errors import InputError
from clipper_ros.io.clouds.writers import SUFFIXES, check_cloud_path
from clipper_ros.io.occupancy import check_grid_path, write_grid
from clipper_ros.io.saving import together
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, spacing
from clipper_ros.maps.occupancy import HEIGHTS, occupancy_grid, usual_resolution
from clipper_ros.maps.store.map_file import MapFile

# Metres. A finer resolution than this is a slip of the unit.
FINEST = 0.001


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP.db", help="from `loops`, `merge` or the node")
    parser.add_argument(
        "--cloud", metavar="FILE", help=f"write a point cloud: {', '.join(SUFFIXES)}"
    )
    parser.add_argument("--grid", metavar="FILE.yaml", help="write a Nav2 grid, with FILE.pgm")
    parser.add_argument(
        "--resolution",
        type=positive_number,
        metavar="METRES",
        help="of a voxel or a cell (default: the map's own; for a grid a multiple of 0.05)",
    )
    for name, word, default in zip(("min", "max"), ("lowest", "highest"), HEIGHTS, strict=True):
        parser.add_argument(
            f"--{name}-height",
            type=positive_number,
            default=default,
            metavar="METRES",
            help=f"the {word} obstacle point above the floor (default: %(default)s)",
        )


def run(arguments: argparse.Namespace) -> Status:
    _check(arguments)
    lines = []
    with MapFile(arguments.map) as store, together():
        atlas = Atlas.of_finished(store)
        if remark := atlas.left_out():
            note(f"warning: {remark}")
        kernels.warm_up(note)
        if arguments.cloud is not None:
            count = save_cloud(arguments.cloud, atlas, arguments.resolution)
            lines.append(f"cloud  {arguments.cloud}: {count:,} points\n")
        if arguments.grid is not None:
            poses = atlas.poses(submaps := atlas.submaps())
            cell = arguments.resolution or usual_resolution(spacing(submaps))
            grid = occupancy_grid(
                submaps, poses, cell, (arguments.min_height, arguments.max_height)
            )
            write_grid(arguments.grid, grid)
            width, height = grid.cells.shape
            lines.append(f"grid   {arguments.grid}: {width} by {height} cells of {cell:g} m\n")
    emit("".join(lines))
    return Status.DONE


def _check(arguments: argparse.Namespace) -> None:
    if arguments.cloud is None and arguments.grid is None:
        raise InputError("there is nothing to save; give --cloud FILE, --grid FILE.yaml or both")
    if arguments.min_height >= arguments.max_height:
        raise InputError("no height is between --min-height and --max-height; raise the second")
    if (arguments.resolution or FINEST) < FINEST:
        raise InputError(f"--resolution is under {FINEST} m; give metres, such as 0.05")
    if arguments.cloud is not None:
        check_cloud_path(arguments.cloud)
    if arguments.grid is not None:
        check_grid_path(arguments.grid)
