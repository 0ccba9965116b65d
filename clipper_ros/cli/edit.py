"""Correct a map, and save that as a new file."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from clipper_ros import kernels
from clipper_ros.arrays import Array
from clipper_ros.cli.arguments import POSE_HELP, mixes_separators, parse_pose, split_numbers
from clipper_ros.cli.console import Status, emit, note
from clipper_ros.errors import InputError
from clipper_ros.geometry.se3 import apply, shift_by
from clipper_ros.io.clouds.writers import check_cloud_path
from clipper_ros.io.files import as_path
from clipper_ros.io.saving import drafting, is_free
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.editing import copy_edited, is_outside
from clipper_ros.maps.export import save_pieces
from clipper_ros.maps.plain import PlainMap, database_in
from clipper_ros.maps.pose_graph import Factor
from clipper_ros.maps.store import database
from clipper_ros.maps.store.map_file import MapFile
from clipper_ros.maps.vertical import level_map, levelling
from clipper_ros.report.info import describe, facts_of, place_name


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("map", metavar="MAP", help="a map.db or a cloud, which stays as it is")
    parser.add_argument("--out", required=True, metavar="NEW", help="a file that is not there yet")
    several = {"action": "append", "default": []}
    for name, meaning, more in (
        ("--drop-session", "leave a session out", {"type": int, "metavar": "K"}),
        (
            "--drop-closure",
            "leave out the closure between two scans, as `info --json` has them: SCAN, or "
            "SESSION:SCAN",
            {"nargs": 2, "metavar": ("A", "B")},
        ),
        (
            "--erase",
            "erase the points between two corners in the input's frame: 'x y z x y z', or "
            "'x y x y' at any height",
            {"metavar": "BOX"},
        ),
    ):
        parser.add_argument(name, help=f"{meaning}; may be repeated", **several | more)
    parser.add_argument("--level", action="store_true", help="turn it so that z is up")
    parser.add_argument("--transform", metavar="POSE", help=f"then move it, by {POSE_HELP}")


def run(arguments: argparse.Namespace) -> Status:
    boxes = list(map(_parse_box, arguments.erase))
    T = np.eye(4) if arguments.transform is None else parse_pose(arguments.transform)
    file = database_in(arguments.map)
    if not is_free(out := as_path(arguments.out)):
        raise InputError("is there already, and an edit replaces nothing; choose another name", out)
    if file:
        erased = _edit_database(file, out, arguments, boxes, T)
    else:
        erased = _edit_cloud(PlainMap(arguments.map), out, arguments, boxes, T)
    if boxes and not erased:
        note("warning: no point lies in what was to be erased; give it in the input's frame")
    note(f"saved {out}" + f", without {erased:,} points" * bool(erased))
    return Status.DONE


def _edit_database(
    file: Path, out: Path, arguments: argparse.Namespace, boxes: list[Array], T: Array
) -> int:
    if out.suffix.lower() != ".db":
        raise InputError("a map's name must end in .db; `clipper-ros export` writes clouds", out)
    with ExitStack() as files:
        atlas = Atlas.of_finished(files.enter_context(MapFile(file)))
        dropped = [each for ends in arguments.drop_closure for each in _closures(atlas, *ends)]
        kernels.warm_up(note)
        database.claim(out, files)
        database.drop_stale_journal(out)
        result = Atlas(files.enter_context(MapFile(out, draft=files.enter_context(drafting(out)))))
        erased = copy_edited(
            atlas, result, sessions=arguments.drop_session, closures=dropped, boxes=boxes
        )
        if arguments.level:
            level_map(result)
        result.transform(T)
        if trouble := result.store.save():
            raise InputError(trouble)
        text = describe(facts_of(result))
    emit(text)
    return erased


def _edit_cloud(
    plain: PlainMap, out: Path, arguments: argparse.Namespace, boxes: list[Array], T: Array
) -> int:
    if arguments.drop_session or arguments.drop_closure:
        raise InputError("a cloud has no sessions and no closures; give a map.db", plain.path)
    check_cloud_path(out)
    kernels.warm_up(note)
    if arguments.level:
        # About its middle, as the origin of a survey's frame may be far away.
        T = T @ shift_by(plain.centre) @ levelling(plain.vertical().up) @ shift_by(-plain.centre)
    erased = []

    def pieces(take: Callable[[Array], None]) -> None:
        def edit(points: Array) -> None:
            is_kept = is_outside(points := points[points.any(axis=1)], boxes)
            erased.append(int((~is_kept).sum()))
            take(apply(T, points[is_kept]))

        plain.pieces(edit)

    save_pieces(out, pieces, apply(T, plain.centre), plain.duplicate)
    return sum(erased)


def _closures(atlas: Atlas, *ends: str) -> list[Factor]:
    """Return those between two scans."""
    for end in ends:
        if not re.fullmatch(r"([0-9]+:)?[0-9]+", end):
            raise InputError(f"{end!r} is no scan; give its number, or SESSION:SCAN")
    found = [
        each
        for each in atlas.closures(atlas.sessions())
        for order in ((each.source, each.target), (each.target, each.source))
        if all(end in (str(e.id), place_name(e)) for end, e in zip(ends, order, strict=True))
    ]
    names = {" ".join(sorted(map(place_name, (each.source, each.target)))) for each in found}
    if len(names) != 1:
        between = f"between the scans {' and '.join(ends)}"
        raise InputError(
            f"several closures are {between}; give one of {', '.join(sorted(names))}"
            if names
            else f"no closure is {between}; `clipper-ros info --json` lists them"
        )
    return found


def _parse_box(text: str) -> Array:
    try:
        values = np.array(split_numbers(text.strip(" []()")), float)
    except ValueError:
        values = np.empty(0)
    if len(values) not in (4, 6) or np.isnan(values).any() or mixes_separators(text):
        raise InputError(
            f"{text!r} is no box; give two corners in quotes, with decimal points: "
            "'x y z x y z' or 'x y x y'"
        )
    corners = np.sort(values.reshape(2, -1), axis=0)
    return corners if len(values) == 6 else np.column_stack([corners, (-np.inf, np.inf)])
