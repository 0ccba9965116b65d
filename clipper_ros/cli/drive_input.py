"""How a command is told of a recorded drive, and what it says of the drive's faults."""

from __future__ import annotations

import argparse
import math
import shlex
from collections.abc import Iterator

from clipper_ros.cli.arguments import POSE_HELP, parse_pose, positive_number
from clipper_ros.cli.console import note
from clipper_ros.io.skips import Skips
from clipper_ros.odometry.check import OdometryCheck
from clipper_ros.odometry.noise import DEFAULT_DRIFT
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import read_drive
from clipper_ros.odometry.scan import Scan


class RefusedDriveError(Exception):
    """The drive is well formed, but fixes no pose. The text is a `Registration.reason`."""


def add_drift_argument(parser: argparse.ArgumentParser) -> None:
    """Add the bound on the odometry's error."""
    parser.add_argument(
        "--drift",
        type=positive_number,
        default=DEFAULT_DRIFT,
        metavar="SHARE",
        help="the largest odometry drift, as a fraction of the distance (default: %(default)s)",
    )


def add_drive_arguments(
    parser: argparse.ArgumentParser, what: str = "a folder of clouds, or a bag"
) -> None:
    """Add the recording, and the options that say how to read it."""
    parser.add_argument("scans", metavar="SCANS", help=what)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--odometry", metavar="FILE|TOPIC", help="a file of poses, or the bag's topic of them"
    )
    source.add_argument(
        "--odom-frame", metavar="FRAME", help="take the odometry from the bag's TF, in this frame"
    )
    parser.add_argument("--topic", help="the bag's topic of clouds, if it has several")
    parser.add_argument(
        "--mounting",
        metavar="POSE",
        help=f"the LiDAR's pose in the frame that the odometry follows: {POSE_HELP}",
    )
    parser.add_argument(
        "--deskew", action="store_true", help="remove motion distortion, by each point's time"
    )
    mend = parser.add_argument_group("if a warning asks for it")
    mend.add_argument(
        "--quaternion", choices=("xyzw", "wxyz"), help="the order in a pose file with no header"
    )
    mend.add_argument(
        "--time-offset",
        type=_seconds,
        default=0.0,
        metavar="SECONDS",
        help="is added to the odometry's stamps",
    )
    for name, what in (("odometry", "the odometry's positions"), ("cloud", "the points")):
        mend.add_argument(
            f"--{name}-scale",
            type=positive_number,
            default=1.0,
            metavar="FACTOR",
            help=f"turns {what} into metres",
        )
    mend.add_argument(
        "--world-frame", action="store_true", help="the clouds are in the odometry's frame already"
    )


class DriveInput:
    """A drive's scans, checked against their odometry as they go by.

    Attributes:
        skips: what could not be used.
        misfit: why the odometry does not explain the scans, with the remedy; or "".
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.skips, self.misfit = Skips(note), ""
        options = DriveOptions(
            topic=arguments.topic,
            odometry=arguments.odometry,
            odom_frame=arguments.odom_frame,
            mounting=None if arguments.mounting is None else parse_pose(arguments.mounting),
            w_first=arguments.quaternion and arguments.quaternion == "wxyz",
            time_offset=arguments.time_offset,
            odometry_scale=arguments.odometry_scale,
            cloud_scale=arguments.cloud_scale,
            world_frame=arguments.world_frame,
            deskew=arguments.deskew,
        )
        self._scans, self._check = read_drive(arguments.scans, options, self.skips), OdometryCheck()

    def __iter__(self) -> Iterator[Scan]:
        for scan in self._scans:
            if pair := self._check.offer(scan):
                self._check.measure(pair)
            self._warn()
            yield scan
        self._check.conclude()
        self._warn()

    def _warn(self) -> None:
        finding, before = self._check.finding, self.misfit
        if finding and finding.is_refusal:
            raise RefusedDriveError(finding.cause)
        self.misfit = finding.cause if finding else ""
        if finding and finding.option:
            value = finding.value and f" {shlex.quote(finding.value)}"
            self.misfit += f"; give --{finding.option}{value}"
        if self.misfit and self.misfit != before:
            note(f"warning: {self.misfit}")


def _seconds(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ValueError(text)
    return value
