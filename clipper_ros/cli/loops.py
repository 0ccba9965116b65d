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
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.report.folder import MAP, OutputFolder, output_folder
from clipper_ros.report.loops import describe_map, save_drive, summarise
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, SUBMAP_COUNTS
from clipper_ros.workflows.mapping.mapper import Mapper
from clipper_ros.workflows.mapping.offline import map_drive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="where the results go")
    add_drive_arguments(parser)
    parser.add_argument(
        "--level",
        action="store_true",
        help="turn the map so that z is up (default with no odometry)",
    )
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
    scans, inputs = (
        DriveInput(arguments),
        (arguments.odometry, arguments.mounting, arguments.calibration),
    )
    with output_folder(arguments.out, inputs, note) as folder, _begin_map(folder) as store:
        kernels.warm_up(note)
        mapper = Mapper(
            store,
            level=arguments.level or None,
            drift=arguments.drift,
            max_submaps=arguments.max_submaps,
        )
        drive = map_drive(scans, mapper, lambda jump: note(f"warning: {jump.describe()}"))
        scans.suspect(mapper.follower.warning)
        atlas, corrected = mapper.atlas, mapper.trajectory()[1]
        unconfirmed = [match for each in mapper.sessions for match in each.closer.unconfirmed]
        save_drive(folder, drive, corrected, atlas, unconfirmed, noise)
        remarks = describe_map(atlas, mapper.follower)
    why = scans.misfit or mapper.sessions[-1].closer.why_no_closures
    remarks |= {"left out": scans.skips.summary(), "warning" if drive.closures else "cause": why}
    emit(summarise(drive, mapper.counts(), corrected, remarks))
    return Status.DONE


def _begin_map(folder: OutputFolder) -> MapFile:
    try:
        folder.check_map()
    except InputError as error:
        note(f"warning: {MAP} is not written, and the file there is left as it is: {error}")
        return MapFile()
    return folder.new_map()
