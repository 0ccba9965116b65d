"""Close the loops of a recorded drive, and save its map."""

from __future__ import annotations

import argparse
from contextlib import ExitStack
from numbers import Integral
from pathlib import Path

from clipper_ros import kernels
from clipper_ros.arrays import check_within
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.cli.drive_input import (
    DriveInput,
    RefusedDriveError,
    add_drift_argument,
    add_drive_arguments,
)
from clipper_ros.errors import InputError
from clipper_ros.io.files import prepare_folder
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.odometry.noise import check_drift
from clipper_ros.report.loops import save_outputs, summarise
from clipper_ros.report.maps import MAP, new_map
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, SUBMAP_COUNTS
from clipper_ros.workflows.loop_closure.offline import close_loops
from clipper_ros.workflows.loop_closure.pose_graph import corrected_poses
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
    check_drift(arguments.drift)
    check_within("max_submaps", arguments.max_submaps, Integral, SUBMAP_COUNTS)
    scans = DriveInput(arguments)
    out = prepare_folder(arguments.out)
    kernels.warm_up(note)
    with ExitStack() as files:
        store = _begin_map(out, files)
        mapper = Mapper(Atlas(store), drift=arguments.drift, max_submaps=arguments.max_submaps)
        try:
            drive = close_loops(scans, mapper, lambda jump: note(f"warning: {jump.describe()}"))
        except RefusedDriveError as refusal:
            emit(f"refused: {refusal}\n")
            return Status.REFUSED
        corrected = corrected_poses(drive, arguments.drift)
        mapper.place_by(drive.ids, corrected)
        if mapper.trouble:
            note(f"warning: {mapper.trouble}")
        saved = save_outputs(
            out, drive, corrected, mapper.atlas, mapper.unconfirmed, arguments.drift, note
        )
        saved += [MAP] if store.path and not mapper.trouble else []
        note(f"saved {', '.join(saved)} in {out}")
    remarks = {
        "left out": scans.skips.summary(),
        "warning" if drive.closures else "cause": scans.misfit or mapper.why_no_closures,
    }
    emit(summarise(drive, mapper.counts(), corrected, remarks))
    return Status.DONE


def _begin_map(out: Path, files: ExitStack) -> MapFile:
    try:
        return files.enter_context(new_map(out, note))
    except InputError as error:
        note(f"warning: {MAP} is not written, and the file there is left as it is: {error}")
        return files.enter_context(MapFile())
