"""Find one scan, or a whole drive, in a map."""

from __future__ import annotations

import argparse
from collections.abc import Iterable

import numpy as np

from clipper_ros import kernels
from clipper_ros.arrays import Array
from clipper_ros.cli.arguments import POSE_HELP, parse_pose
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.cli.drive_input import (
    DriveInput,
    add_drift_argument,
    add_drive_arguments,
)
from clipper_ros.cli.pairwise import begin, draw, report
from clipper_ros.errors import InputError
from clipper_ros.io.bags import is_bag
from clipper_ros.io.clouds.formats import read_cloud, remark_on_unit
from clipper_ros.io.files import as_path
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.site import read_map, surroundings
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.scan import Scan
from clipper_ros.report.folder import output_folder
from clipper_ros.report.top_view import plot_localized
from clipper_ros.settings import declared
from clipper_ros.workflows.localization import Localizer

TRAJECTORY, PICTURE = "localized.tum", "localized.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_drive_arguments(parser, "one cloud; or a folder of clouds, or a bag")
    parser.add_argument("--map", required=True, metavar="FILE", help="a map.db, or any cloud")
    parser.add_argument("--guess", metavar="POSE", help=f"a rough first T_map_lidar: {POSE_HELP}")
    parser.add_argument("--out", metavar="DIR", help="for a drive: where the results go")
    add_drift_argument(parser)
    coast = "for a drive: off the map, give poses until their sigma passes this"
    parser.add_argument("--coast", type=float, default=0.0, metavar="METRES", help=coast)
    parser.add_argument("--json", action="store_true", help="for one cloud: print JSON")
    parser.add_argument("--plot", metavar="FILE", help="for one cloud: save a picture")


def run(arguments: argparse.Namespace) -> Status:
    path = as_path(arguments.scans)
    if path.is_dir() or is_bag(path):
        return _drive(arguments)
    if arguments.odometry or arguments.odom_frame or arguments.out:
        raise InputError(
            f"{path} is one cloud, and an odometry and --out are for a drive; leave them out, or "
            "give a folder of clouds or a bag"
        )
    for name, field in declared(DriveOptions).items():
        if name != "cloud_scale" and getattr(arguments, name) != field.default:
            note(
                f"warning: --{name.replace('_', '-')} is for a drive, and is not applied to one "
                "cloud; leave it out, or give a folder of clouds or a bag"
            )
    scan, guess = read_cloud(path) * arguments.cloud_scale, begin(arguments)
    if arguments.cloud_scale == 1 and (remark := remark_on_unit(path)):
        note(f"warning: {remark}")
    site = read_map(arguments.map)
    found = site.locate(scan, guess)
    status = report(arguments, found)
    if arguments.plot is not None:
        draw(scan, surroundings(site, scan, found.T_target_source), found, arguments.plot)
    return status


def _drive(arguments: argparse.Namespace) -> Status:
    if arguments.out is None or arguments.json or arguments.plot is not None:
        raise InputError("a drive's results are files; give --out DIR, and no --json or --plot")
    guess = None if arguments.guess is None else parse_pose(arguments.guess)
    scans = DriveInput(arguments)
    kernels.warm_up(note)
    site = read_map(arguments.map)
    localizer = Localizer(site, drift=arguments.drift, coast=arguments.coast)
    if guess is not None:
        localizer.hint(guess)
    inputs = arguments.odometry, arguments.mounting, arguments.guess, arguments.calibration
    with output_folder(arguments.out, inputs, note) as folder:
        stamps, poses, reason = _follow(scans, localizer)
        scans.suspect(localizer.warning)
        tracked = np.isfinite(poses[:, 0, 0])
        folder.save(TRAJECTORY, lambda path: write_tum(path, stamps[tracked], poses[tracked]))
        folder.save(PICTURE, lambda path: plot_localized(path, site, poses[:, :3, 3]))
    lines = {
        "tracked": f"{tracked.sum()} of {len(tracked)} scans with a pose",
        "lost": (losses := np.count_nonzero(tracked[:-1] & ~tracked[1:])) and f"{losses} times",
        "at the end": reason,
        "left out": scans.skips.summary(),
        "warning": scans.misfit,
    }
    emit("".join(f"{name:12}{text}\n" for name, text in lines.items() if text))
    return Status.DONE if tracked.any() else Status.REFUSED


def _follow(scans: Iterable[Scan], localizer: Localizer) -> tuple[Array, Array, str]:
    """Return the stamps, the poses (NaN where there is none), and why the last scan has none."""
    stamps: list[float] = []
    poses, state, reason = [], "searching", "there are none"
    for number, scan in enumerate(scans):
        if scan.why_no_pose:
            reason = reason if stamps else scan.why_no_pose
            continue
        fix = localizer.add(scan.points, scan.pose, scan.stamp_ns, scan.times)
        if fix.state != state:
            note(f"scan {number}: {fix.state}{fix.reason and ': '}{fix.reason}")
        state, reason = fix.state, fix.reason and f"{fix.state}: {fix.reason}"
        stamps.append(number if scan.stamp_ns is None else scan.stamp_ns / 1e9)
        poses.append(np.full((4, 4), np.nan) if fix.T_map_lidar is None else fix.T_map_lidar)
    if not stamps:
        raise InputError(f"no scan can be used: {reason}")
    return np.array(stamps), np.array(poses), reason
