"""Find the loop closures of a recorded drive."""

from __future__ import annotations

import argparse
from collections.abc import Iterator

from clipper_ros import kernels
from clipper_ros.cli.arguments import POSE_HELP, parse_pose, positive_number
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.errors import InputError
from clipper_ros.io.bags import is_bag
from clipper_ros.io.drives.recordings import (
    scans_in_bag,
    scans_in_bag_with_poses,
    scans_in_folder,
)
from clipper_ros.io.files import as_path
from clipper_ros.io.loop_closure.outputs import prepare_folder, save_outputs, summarise
from clipper_ros.workflows.loop_closure.closer import DEFAULT_MAX_SUBMAPS, LoopCloser
from clipper_ros.workflows.loop_closure.drift import DEFAULT_DRIFT
from clipper_ros.workflows.loop_closure.offline import Scan, close_loops


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scans", metavar="SCANS", help="a folder of clouds, or a bag")
    parser.add_argument("--out", required=True, metavar="DIR", help="where the results go")
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--odometry",
        metavar="FILE|TOPIC",
        help="a TUM or KITTI file with a line for each scan, or the bag's Odometry topic",
    )
    source.add_argument(
        "--odom-frame", metavar="FRAME", help="take the odometry from the bag's TF, in this frame"
    )
    parser.add_argument("--topic", help="the bag's PointCloud2 topic, if it has several")
    parser.add_argument(
        "--mounting",
        metavar="POSE",
        help=f"the LiDAR's pose in the frame that the odometry follows: {POSE_HELP}",
    )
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
    scans = _scans(arguments)
    out = prepare_folder(arguments.out)
    kernels.warm_up(note)
    drive = close_loops(scans, closer)
    corrected = save_outputs(out, drive, closer.unconfirmed, arguments.drift, note)
    emit(summarise(drive, closer.counts(), corrected))
    return Status.DONE


def _scans(arguments: argparse.Namespace) -> Iterator[Scan]:
    path, odometry = arguments.scans, arguments.odometry
    mounting = None if arguments.mounting is None else parse_pose(arguments.mounting)
    if not as_path(path).exists():
        raise InputError(f"{path}: does not exist; give a folder of clouds, or a bag")
    if not is_bag(path):
        if odometry is None or arguments.topic is not None:
            raise InputError(
                f"{path}: is no bag, so it has no topics or TF; give --odometry FILE alone, with "
                "a TUM or KITTI line for each scan"
            )
        return scans_in_folder(path, odometry, mounting)
    if odometry is not None and (
        "." in odometry or as_path(odometry).is_file()
    ):  # no topic has a dot
        return scans_in_bag_with_poses(path, arguments.topic, odometry, mounting)
    return scans_in_bag(
        path,
        topic=arguments.topic,
        odometry_topic=odometry,
        odom_frame=arguments.odom_frame,
        mounting=mounting,
    )
