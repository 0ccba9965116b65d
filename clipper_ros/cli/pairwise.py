"""What `register` and `align` share: their options, their start and their output."""

from __future__ import annotations

import argparse
from collections.abc import Callable

from clipper_ros import kernels
from clipper_ros.arrays import Array
from clipper_ros.cli.arguments import POSE_HELP, parse_pose
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.registration.result import Registration
from clipper_ros.report.before_after import plot_registration
from clipper_ros.report.figures import check_picture_path
from clipper_ros.report.registration import describe, registration_to_json


def add_pair_arguments(parser: argparse.ArgumentParser, what: str) -> None:
    """Add the two files, which each hold `what`, and the options for the guess and the output."""
    parser.add_argument("source", metavar="SOURCE", help=f"{what} to be moved")
    parser.add_argument("target", metavar="TARGET", help=f"{what} whose frame the pose maps into")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--plot", metavar="FILE", help="save a before-and-after picture")
    parser.add_argument("--guess", metavar="POSE", help=f"a rough T_target_source: {POSE_HELP}")


def begin(arguments: argparse.Namespace) -> Array | None:
    """Check the shared options, then load the kernels. Return the guess, if there is one."""
    if arguments.plot is not None:
        check_picture_path(arguments.plot)
    guess = None if arguments.guess is None else parse_pose(arguments.guess)
    kernels.warm_up(note)
    return guess


def report(arguments: argparse.Namespace, registration: Registration) -> Status:
    """Print the result and return its exit status."""
    emit(registration_to_json(registration) if arguments.json else describe(registration))
    return Status.DONE if registration.accepted else Status.REFUSED


def draw(
    source: Array,
    target: Array,
    registration: Registration,
    path: str,
    plot: Callable[[Array, Array, Registration, str], None] = plot_registration,
) -> None:
    """Save the picture. It comes after `report`, so that a failure here loses no result."""
    plot(source, target, registration, path)
    note(f"saved {path}")
