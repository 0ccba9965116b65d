"""Find the loop closures of a recorded drive."""

from __future__ import annotations

import argparse

from clipper_ros import kernels
from clipper_ros.cli.arguments import positive_number
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.cli.drive_input import DriveInput, RefusedDriveError, add_drive_arguments
from clipper_ros.io.loop_closure.outputs import prepare_folder, save_outputs, summarise
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, LoopCloser
from clipper_ros.workflows.loop_closure.drift import DEFAULT_DRIFT
from clipper_ros.workflows.loop_closure.offline import close_loops


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="where the results go")
    add_drive_arguments(parser)
    parser.add_argument(
        "--drift",
        type=positive_number,
        default=DEFAULT_DRIFT,
        metavar="SHARE",
        help="the most that the odometry errs by, as a share of the way (default: %(default)s)",
    )
    parser.add_argument(
        "--max-submaps",
        type=int,
        default=DEFAULT_MAX_SUBMAPS,
        metavar="COUNT",
        help="places to remember, at 0.11 MB each (default: %(default)s)",
    )


def run(arguments: argparse.Namespace) -> Status:
    closer = LoopCloser(drift=arguments.drift, max_submaps=arguments.max_submaps)
    scans = DriveInput(arguments)
    out = prepare_folder(arguments.out)
    kernels.warm_up(note)
    try:
        drive = close_loops(scans, closer, lambda jump: note(f"warning: {jump.describe()}"))
    except RefusedDriveError as refusal:
        emit(f"refused: {refusal}\n")
        return Status.REFUSED
    corrected = save_outputs(out, drive, closer.unconfirmed, arguments.drift, note)
    remarks = {
        "left out": scans.skips.summary(),
        "warning" if drive.closures else "cause": scans.misfit or closer.why_no_closures,
    }
    emit(summarise(drive, closer.counts(), corrected, remarks))
    return Status.DONE
