"""Find the pose between two tables of landmarks."""

from __future__ import annotations

import argparse
import dataclasses

import numpy as np

import clipper_ros
from clipper_ros import invariants
from clipper_ros.arrays import Array
from clipper_ros.cli.arguments import positive_number
from clipper_ros.cli.console import Status
from clipper_ros.cli.pairwise import add_pair_arguments, begin, draw, report
from clipper_ros.errors import InputError
from clipper_ros.invariants.geometry import centred, projectors
from clipper_ros.invariants.gravity import Z_IS_UP, as_up
from clipper_ros.io.landmarks import LANDMARK_COLUMNS, read_landmarks, read_pairs
from clipper_ros.registration.result import Registration
from clipper_ros.report.before_after import plot_patches

KINDS: dict[str, type[invariants.Invariant]] = {
    "points": invariants.Points,
    "scaled-points": invariants.ScaledPoints,
    "point-normals": invariants.PointNormals,
    "lines": invariants.Lines,
    "planes": invariants.Planes,
    "patches": invariants.Patches,
}

# The fields of the invariants. Each kind has its own defaults, and not each has all of these.
TOLERANCES = {
    "sigma": "the spread of a distance between the views, in metres (scaled-points: relative)",
    "epsilon": "the largest difference of a distance that is still consistent",
    "sigma_angle": "the spread of an angle between the views, in radians",
    "epsilon_angle": "the largest difference of an angle that is still consistent",
}
SWITCHES = {
    "signed": "normals and directions point the same way in both views",
    "angle_only": "compare angles and no distances, as the paper does",
    "binary": "weigh all consistent pairs alike",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_arguments(parser, "the table")
    rows = "; ".join(f"{kind}: {LANDMARK_COLUMNS[kind].names}" for kind in KINDS)
    parser.add_argument("--kind", choices=KINDS, required=True, metavar="KIND", help=rows)
    parser.add_argument(
        "--pairs",
        metavar="FILE",
        help="putative pairs: source row and target row, from 0 (default: all-to-all)",
    )
    parser.add_argument(
        "--up",
        nargs="*",
        metavar="X Y Z",
        help="the source's vertical and then the target's, good to a few degrees; "
        "with no numbers, z is up in both",
    )
    group = parser.add_argument_group("the invariant", "Each kind has its own defaults.")
    for name, meaning in TOLERANCES.items():
        group.add_argument(_flag(name), type=positive_number, metavar="X", help=meaning)
    for name, meaning in SWITCHES.items():
        group.add_argument(_flag(name), action="store_true", default=None, help=meaning)


def run(arguments: argparse.Namespace) -> Status:
    invariant = _invariant(arguments)
    up = None if arguments.up is None else _verticals(" ".join(arguments.up))
    source = read_landmarks(arguments.source, arguments.kind)
    target = read_landmarks(arguments.target, arguments.kind)
    pairs = None if arguments.pairs is None else read_pairs(arguments.pairs)
    guess = begin(arguments)
    registration = clipper_ros.align(source, target, invariant, pairs, guess=guess, up=up)
    status = report(arguments, registration)
    if arguments.plot is not None and arguments.kind == "patches":
        draw(source, target, registration, arguments.plot, plot_patches)
    elif arguments.plot is not None:
        draw(*_as_points(source, target, invariant, registration), registration, arguments.plot)
    return status


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _invariant(arguments: argparse.Namespace) -> invariants.Invariant:
    kind, values = KINDS[arguments.kind], vars(arguments)
    given = {name: values[name] for name in (*TOLERANCES, *SWITCHES) if values[name] is not None}
    if foreign := given.keys() - {field.name for field in dataclasses.fields(kind)}:
        raise InputError(f"{_flag(min(foreign))} does not apply to {arguments.kind}; leave it out")
    return kind(**given)


def _verticals(text: str) -> Array:
    try:
        numbers = np.array(text.replace(",", " ").split(), np.float64)
        return as_up(numbers.reshape(2, 3) if text else Z_IS_UP)
    except ValueError:
        raise InputError(
            f"--up {text} is not two directions; give x y z of the source's vertical and then of "
            "the target's, neither of them zero, or no numbers if z is up in both"
        ) from None


def _as_points(
    source: Array, target: Array, invariant: invariants.Invariant, registration: Registration
) -> tuple[Array, Array]:
    """Return a point on each landmark. On a plane or a line it is the nearest to one place."""
    sides = [invariant._geometry(invariant._rows(rows, "table")) for rows in (source, target)]
    places = [centred(side).centre for side in sides]
    if np.isfinite(pose := registration.T_target_source).all():
        places[0] = (places[1] - pose[:3, 3]) @ pose[:3, :3]
    points = []
    for side, place in zip(sides, places, strict=True):
        sliding = projectors(side.axes, np.isinf(side.along), np.isinf(side.across))
        points.append(side.anchors + np.einsum("nij,nj->ni", sliding, place - side.anchors))
    return points[0], points[1]
