"""Say what a map.db holds."""

from __future__ import annotations

import argparse

from clipper_ros import kernels
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.io.documents import to_json
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.plain import database_in
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.report.info import describe, facts_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP.db", help="from `loops`, `merge` or the node")
    parser.add_argument("--json", action="store_true", help="print JSON, with every closure")


def run(arguments: argparse.Namespace) -> Status:
    with MapFile(database_in(arguments.map) or arguments.map) as store:
        kernels.warm_up(note)
        facts = facts_of(Atlas(store))
    emit(to_json(facts) if arguments.json else describe(facts))
    return Status.DONE
