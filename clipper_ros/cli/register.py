"""Find the pose between two point clouds."""

from __future__ import annotations

import argparse

import clipper_ros
from clipper_ros.cli.arguments import positive_number
from clipper_ros.cli.console import Status, note
from clipper_ros.cli.pairwise import add_pair_arguments, begin, draw, report
from clipper_ros.io.clouds.formats import remark_on


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_arguments(parser, "the cloud")
    parser.add_argument(
        "--features",
        choices=("keypoints", "patches", "planes"),
        default="keypoints",
        help="what to match (default: %(default)s)",
    )
    parser.add_argument(
        "--voxel-size",
        type=positive_number,
        metavar="METRES",
        help="where the search begins (default: chosen from the clouds)",
    )


def run(arguments: argparse.Namespace) -> Status:
    source = clipper_ros.read_cloud(arguments.source)
    target = clipper_ros.read_cloud(arguments.target)
    for remark in filter(None, map(remark_on, (arguments.source, arguments.target))):
        note(remark)
    guess = begin(arguments)
    registration = clipper_ros.register(
        source, target, voxel_size=arguments.voxel_size, features=arguments.features, guess=guess
    )
    status = report(arguments, registration)
    if arguments.plot is not None:
        draw(source, target, registration, arguments.plot)
    return status
