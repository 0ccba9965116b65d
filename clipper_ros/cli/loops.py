"""Close the loops of a recorded drive, and save its map."""

from __future__ import annotations

import argparse
from numbers import Integral

from clipper_ros import kernels
from clipper_ros.arrays import check_within
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.cli.drive_input import (
    DriveInput,
    add_drift_argument,
    add_drive_arguments,
)
from clipper_ros.errors import InputError
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.report.folder import MAP, OutputFolder, output_folder
from clipper_ros.report.loops import save_drive, summarise
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, SUBMAP_COUNTS
from clipper_ros.workflows.loop_closure.offline import close_loops
from clipper_ros.workflows.mapping.mapper import Mapper


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="where the results go")
    add_drive_arguments(parser)
    add_drift_argument(parser)
    parser.add_argument(
        "--max-submaps",
        type=int,
        default=DEFAULT_MAX_SUBMAPS,
        metavar="COUNT",
        help="the most submaps to keep, at 0.12 MB each (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> Status:
    noise = NoiseModel(arguments.drift)
    check_within("max_submaps", arguments.max_submaps, Integral, SUBMAP_COUNTS)
    scans, inputs = DriveInput(arguments), (arguments.odometry, arguments.mounting)
    with output_folder(arguments.out, inputs, note) as folder, _begin_map(folder) as store:
        kernels.warm_up(note)
        mapper = Mapper(Atlas(store), drift=arguments.drift, max_submaps=arguments.max_submaps)
        closer = mapper.closer
        drive = close_loops(scans, closer, lambda jump: note(f"warning: {jump.describe()}"))
        mapper.place_by(drive.ids, corrected := drive.corrected(noise))
        if mapper.trouble:
            raise InputError(mapper.trouble)
        save_drive(folder, drive, corrected, mapper.atlas, closer.unconfirmed, noise)
    remarks = {
        "left out": scans.skips.summary(),
        "warning" if drive.closures else "cause": scans.misfit or closer.why_no_closures,
    }
    emit(summarise(drive, closer.counts(), corrected, remarks))
    return Status.DONE


def _begin_map(folder: OutputFolder) -> MapFile:
    try:
        folder.check_map()
    except InputError as error:
        note(f"warning: {MAP} is not written, and the file there is left as it is: {error}")
        return MapFile()
    return folder.new_map()
