"""Fetch the packages that this Python lacks, and compile the kernels."""

from __future__ import annotations

import argparse

from clipper_ros.cli.console import Status, emit, note
from clipper_ros.cli.dependencies import DEPENDENCIES, fault_of
from clipper_ros.cli.fetching import Fetcher
from clipper_ros.errors import InputError
from clipper_ros.own_packages import SET_UP


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--only",
        nargs="+",
        choices=list(DEPENDENCIES),
        metavar="PACKAGE",
        help=f"some of {', '.join(DEPENDENCIES)} (default: all that can be had)",
    )


def run(arguments: argparse.Namespace) -> Status:
    fetcher, lacking = Fetcher(), []
    for name in arguments.only or DEPENDENCIES:
        package = DEPENDENCIES[name]
        outcome = "ready"
        if fault := fault_of(package):
            note(f"fetching {name}: {fault}")
            try:
                outcome = f"ready, in {fetcher.fetch(package)}"
            except InputError as error:
                lacking.append(name)
                outcome = f"lacking, for {package.purpose}: {error}"
        emit(f"{name:<12}{outcome}\n")
    # A package that nobody asked for by name may have no wheel for this computer.
    if needed := [name for name in lacking if arguments.only or name == "numba"]:
        raise InputError(f"{', '.join(needed)} cannot be had; mend the above, and run: {SET_UP}")
    return Status.DONE
