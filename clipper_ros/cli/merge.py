"""Join maps from different days or robots into one."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from contextlib import ExitStack

from clipper_ros import kernels
from clipper_ros.cli.console import Status, emit, note, watch_places
from clipper_ros.errors import InputError
from clipper_ros.io.tables.poses import pose_text
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.plain import PlainMap, database_in
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.submaps import Submap
from clipper_ros.report.folder import output_folder
from clipper_ros.report.merge import save_cloud_merge, save_merge
from clipper_ros.workflows.mapping.clouds import merge_clouds
from clipper_ros.workflows.mapping.merging import MergeOutcome, merge


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "maps",
        nargs="+",
        metavar="MAP",
        help="each a map.db, or each a cloud; the first gives the frame",
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="where the results go")


def run(arguments: argparse.Namespace) -> Status:
    paths = list(filter(None, map(database_in, arguments.maps)))
    if not paths:
        return _merge_clouds(arguments)
    if len(paths) < len(arguments.maps):
        raise InputError(
            "a cloud has no places to join a map.db by; merge it with what "
            f"`clipper-ros export {paths[0]} --cloud FILE` writes"
        )
    with ExitStack() as files:
        inputs = [Atlas.of_finished(files.enter_context(MapFile(path))) for path in paths]
        folder = files.enter_context(output_folder(arguments.out, paths, note))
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


def _merge_clouds(arguments: argparse.Namespace) -> Status:
    inputs = {f"{number}: {path}": PlainMap(path) for number, path in enumerate(arguments.maps)}
    files = [file for each in inputs.values() for file in each.files]
    with output_folder(arguments.out, files, note) as folder:
        kernels.warm_up(note)
        outcomes = merge_clouds(list(inputs.values()), note)
        save_cloud_merge(folder, inputs, outcomes)
    for name, each in zip(inputs, outcomes, strict=True):
        text = f"left out: {each.reason}"
        if each.T_map_input is not None:
            text = f"merged, at x y z qx qy qz qw = {pose_text(each.T_map_input)}"
        emit(f"{name}\n   {text}\n")
    return Status.REFUSED if any(each.reason for each in outcomes) else Status.DONE


def _watch(submaps: list[Submap], label: str) -> Iterable[Submap]:
    note(f"searching for {label}")
    return watch_places(submaps)


def _describe(atlas: Atlas, result: Atlas, outcome: MergeOutcome) -> str:
    if outcome.reason:
        return f"left out: {outcome.reason}"
    own, closures = outcome.sessions, result.closures(result.main())
    joins = sum((each.source.session in own) != (each.target.session in own) for each in closures)
    text = f"merged: {len(result.submaps(own))} places, with {joins} closures to the others"
    if apart := sum(map(len, atlas.parts())) - len(own):
        text += f"; {apart} of its sessions join nothing, and are left out"
    return text
