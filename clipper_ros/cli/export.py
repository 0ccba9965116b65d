"""Save a map as a point cloud, or as an occupancy grid for Nav2."""

from __future__ import annotations

import argparse
from contextlib import ExitStack

from clipper_ros import kernels
from clipper_ros.cli.arguments import positive_number
from clipper_ros.cli.console import Status, emit, note, watch_places
from clipper_ros.errors import InputError
from clipper_ros.io.clouds.writers import SUFFIXES, check_cloud_path
from clipper_ros.io.files import as_path
from clipper_ros.io.occupancy import check_grid_path, write_grid
from clipper_ros.io.saving import together
from clipper_ros.maps import grid_input
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, save_pieces
from clipper_ros.maps.occupancy import HEADROOM, NO_FLOOR, Grids
from clipper_ros.maps.plain import PlainMap, database_in
from clipper_ros.maps.store.map_file import MapFile

# Metres. A finer resolution than this is a slip of the unit.
FINEST = 0.001


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP", help="a map.db; or a cloud, tiles or a mesh")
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
    parser.add_argument(
        "--min-height",
        type=positive_number,
        metavar="METRES",
        help="the lowest obstacle or step (default: 0.08, and up to 0.25 on rough ground)",
    )
    parser.add_argument(
        "--max-height",
        type=positive_number,
        default=HEADROOM,
        metavar="METRES",
        help="the highest obstacle point above the floor (default: %(default)s)",
    )
    parser.add_argument(
        "--storey",
        type=int,
        metavar="K",
        help="write the grid of this storey alone, from 0 at the lowest (default: one for each)",
    )


def run(arguments: argparse.Namespace) -> Status:
    _check(arguments)
    text, resolution, cloud = "", arguments.resolution, arguments.cloud
    with ExitStack() as files, together():
        if file := database_in(arguments.map):
            atlas = Atlas.of_finished(files.enter_context(MapFile(file)))
            if remark := atlas.left_out():
                note(f"warning: {remark}")
        else:
            plain = PlainMap(arguments.map)
            if cloud and as_path(cloud).exists() and any(map(as_path(cloud).samefile, plain.files)):
                raise InputError("is the input, and would be replaced; choose another name", cloud)
        kernels.warm_up(note)
        # The grid goes first, as it may be refused.
        if arguments.grid is not None:
            source = (
                grid_input.from_atlas(atlas, resolution, watch_places)
                if file
                else grid_input.from_plain(plain, resolution)
            )
            text = _save_grids(source, arguments)
        if cloud is not None:
            count = (
                save_cloud(cloud, atlas, resolution, watch_places)
                if file
                else save_pieces(cloud, plain.pieces, plain.centre, resolution or plain.duplicate)
            )
            text = f"cloud  {cloud}: {count:,} points\n{text}"
    emit(text)
    return Status.DONE


def _save_grids(source: grid_input.GridInput, arguments: argparse.Namespace) -> str:
    grids = Grids(source, arguments.resolution, arguments.min_height, arguments.max_height)
    count, first, text = len(grids.levels), as_path(arguments.grid), ""
    floors = ", ".join(f"{k} at z = {level:.1f}" for k, level in enumerate(grids.levels))
    if arguments.storey not in (None, *range(count)):
        raise InputError(f"there is no storey {arguments.storey}; the map has {floors}")
    if not grids.is_floor_seen:
        note(f"warning: {NO_FLOOR}")
    paths = {arguments.storey or 0: arguments.grid}
    if arguments.storey is None and count > 1:
        note(f"warning: the map has {count} storeys, and each gets a grid: {floors}")
        paths |= {k: first.with_stem(f"{first.stem}_storey_{k}") for k in range(1, count)}
    for storey, path in paths.items():
        write_grid(path, grid := grids.draw(storey))
        width, height = grid.cells.shape
        text += f"grid   {path}: {width} by {height} cells of {grid.resolution:g} m\n"
    return text


def _check(arguments: argparse.Namespace) -> None:
    if arguments.cloud is None and arguments.grid is None:
        raise InputError("there is nothing to save; give --cloud FILE, --grid FILE.yaml or both")
    if arguments.storey is not None and arguments.grid is None:
        raise InputError("--storey chooses a grid; give --grid FILE.yaml too")
    if (arguments.min_height or 0) >= arguments.max_height:
        raise InputError("no height is between --min-height and --max-height; raise the second")
    if (arguments.resolution or FINEST) < FINEST:
        raise InputError(f"--resolution is under {FINEST} m; give metres, such as 0.05")
    if arguments.cloud is not None:
        check_cloud_path(arguments.cloud)
    if arguments.grid is not None:
        check_grid_path(arguments.grid)
