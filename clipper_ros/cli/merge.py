"""Join maps from different days or robots into one."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from contextlib import ExitStack

from clipper_ros import kernels
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.errors import InputError
from clipper_ros.io.progress import with_progress
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.submaps import Submap
from clipper_ros.report.folder import output_folder
from clipper_ros.report.merge import save_merge
from clipper_ros.workflows.mapping.merging import MergeOutcome, merge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("maps", nargs="+", metavar="MAP.db", help="the first one gives the frame")
    parser.add_argument("--out", required=True, metavar="DIR", help="where the results go")


def run(arguments: argparse.Namespace) -> Status:
    with ExitStack() as files:
        inputs = [Atlas.of_finished(files.enter_context(MapFile(path))) for path in arguments.maps]
        folder = files.enter_context(output_folder(arguments.out, arguments.maps, note))
        folder.check_map()
        result = Atlas(folder.new_map())
        kernels.warm_up(note)
        names = (f"{number}: {path}" for number, path in enumerate(arguments.maps))
        outcomes = dict(zip(names, merge(inputs, result, _watch), strict=True))
        if trouble := result.store.save():
            raise InputError(trouble)
        save_merge(folder, result, outcomes)
    for (name, outcome), atlas in zip(outcomes.items(), inputs, strict=True):
        emit(f"{name}\n   {_describe(atlas, result, outcome)}\n")
    return Status.REFUSED if any(each.reason for each in outcomes.values()) else Status.DONE


def _watch(submaps: list[Submap], label: str) -> Iterable[Submap]:
    note(f"searching for {label}")
    return with_progress(submaps, len(submaps), "places")


def _describe(atlas: Atlas, result: Atlas, outcome: MergeOutcome) -> str:
    if outcome.reason:
        return f"left out: {outcome.reason}"
    own, closures = outcome.sessions, result.closures(result.main())
    joins = sum((each.source.session in own) != (each.target.session in own) for each in closures)
    text = f"merged: {len(result.submaps(own))} places, with {joins} closures to the others"
    if apart := sum(map(len, atlas.parts())) - len(own):
        text += f"; {apart} of its sessions join nothing, and are left out"
    return text
