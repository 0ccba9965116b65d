"""How a command is told of a recorded drive, and what it says of the drive's faults."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Iterator

from clipper_ros.cli.arguments import add_flags, parse_pose
from clipper_ros.cli.console import note
from clipper_ros.io.skips import Skips
from clipper_ros.odometry.check import OdometryCheck
from clipper_ros.odometry.recordings.options import DriveOptions
from clipper_ros.odometry.recordings.reader import read_drive
from clipper_ros.odometry.scan import Scan
from clipper_ros.settings import declared


class RefusedDriveError(Exception):
    """The drive is well formed, but fixes no pose. The text is a `Registration.reason`."""


def add_drift_argument(parser: argparse.ArgumentParser) -> None:
    """Add the bound on the odometry's error."""
    add_flags(parser, DriveOptions, "drift")


def add_drive_arguments(
    parser: argparse.ArgumentParser, what: str = "a folder of clouds, or a bag"
) -> None:
    """Add the recording, and the options that say how to read it."""
    parser.add_argument("scans", metavar="SCANS", help=what)
    add_flags(parser.add_mutually_exclusive_group(), DriveOptions, "odometry", "odom_frame")
    add_flags(parser, DriveOptions, "topic", action="append")
    add_flags(parser, DriveOptions, "calibration", "mounting", "deskew")
    mends = "quaternion", "time_offset", "odometry_scale", "cloud_scale", "world_frame"
    add_flags(parser.add_argument_group("if a warning asks for it"), DriveOptions, *mends)


class DriveInput:
    """A drive's scans, checked against their odometry as they go by.

    Attributes:
        skips: what could not be used.
        misfit: why the odometry does not explain the scans, with the remedy; or "".
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.skips, self.misfit, self._check = Skips(note), "", OdometryCheck()
        given = {name: getattr(arguments, name) for name in declared(DriveOptions)}
        given["mounting"] = None if arguments.mounting is None else parse_pose(arguments.mounting)
        self._scans = read_drive(arguments.scans, DriveOptions(**given), self.skips)

    def __iter__(self) -> Iterator[Scan]:
        for scan in self._scans:
            if pair := self._check.offer(scan):
                self._check.measure(pair)
            self._warn()
            yield scan
        self._check.conclude()
        self._warn()

    def suspect(self, misfit: str) -> None:
        """Take what a job has found wrong with the odometry, unless more is known."""
        if misfit and not self.misfit:
            self.misfit = misfit
            note(f"warning: {misfit}")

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
