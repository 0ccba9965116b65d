"""Join maps from different days or robots into one."""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from contextlib import ExitStack

from clipper_ros import kernels
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.errors import InputError
from clipper_ros.io.files import prepare_folder
from clipper_ros.io.progress import with_progress
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.reading import open_atlas
from clipper_ros.maps.records import Place
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.report.maps import CLOUD, MAP, REPORT, new_map, save_cloud, save_merge
from clipper_ros.report.top_view import plot_merged
from clipper_ros.workflows.mapping.merging import Outcome, merge

PICTURE = "merge.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("maps", nargs="+", metavar="MAP.db", help="the first one gives the frame")
    parser.add_argument("--out", required=True, metavar="DIR", help="where the results go")


def run(arguments: argparse.Namespace) -> Status:
    with ExitStack() as files:
        inputs = [open_atlas(files.enter_context(MapFile(path))) for path in arguments.maps]
        out = prepare_folder(arguments.out)
        result = Atlas(files.enter_context(new_map(out, note)))
        kernels.warm_up(note)
        outcomes = merge(inputs, result, _watch)
        if trouble := result.store.save():
            raise InputError(trouble)
        save_merge(out, result, outcomes)
        save_cloud(out / CLOUD, result)
        saved = [MAP, CLOUD, "session_K.tum", REPORT]
        names = [f"{number}: {path}" for number, path in enumerate(arguments.maps)]
        try:
            drawn = {name: each.sessions for name, each in zip(names, outcomes, strict=True)}
            plot_merged(out / PICTURE, result, drawn)
            saved.append(PICTURE)
        except InputError as error:
            note(f"{PICTURE} is not written: {error}")
        note(f"saved {', '.join(saved)} in {out}")
    for name, atlas, outcome in zip(names, inputs, outcomes, strict=True):
        emit(f"{name}\n   {_describe(atlas, result, outcome)}\n")
    return Status.REFUSED if any(each.reason for each in outcomes) else Status.DONE


def _watch(places: list[Place], label: str) -> Iterable[Place]:
    note(f"searching for {label}")
    return with_progress(places, len(places), "places")


def _describe(atlas: Atlas, result: Atlas, outcome: Outcome) -> str:
    if outcome.reason:
        return f"left out: {outcome.reason}"
    own = {place.id for place in result.places(outcome.sessions)}
    joins = sum((e.source in own) != (e.target in own) for e in result.links(result.main()))
    text = f"merged: {len(own)} places, with {joins} closures to the others"
    if apart := sum(map(len, atlas.parts())) - len(outcome.sessions):
        text += f"; {apart} of its sessions join nothing, and are left out"
    return text
