"""What a finished drive leaves behind: a folder of files, and a few lines for people."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, as_path
from clipper_ros.io.loop_closure.g2o import write_g2o
from clipper_ros.io.loop_closure.picture import plot_drive
from clipper_ros.io.loop_closure.stored import write_closures
from clipper_ros.io.optional import require
from clipper_ros.io.tables import write_tum
from clipper_ros.workflows.loop_closure.closure import Closure
from clipper_ros.workflows.loop_closure.offline import Drive
from clipper_ros.workflows.loop_closure.pose_graph import optimise

CLOSURES, GRAPH, TRAJECTORY, PICTURE = "closures.json", "graph.g2o", "corrected.tum", "loops.png"


def prepare_folder(path: PathLike) -> Path:
    """Make the folder for the results, so that a bad one is known before the work is done."""
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be a folder: {error.strerror}; choose another") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written; choose another folder")
    return folder


def save_outputs(
    folder: Path,
    drive: Drive,
    unconfirmed: Sequence[Closure],
    drift: float,
    tell: Callable[[str], None],
) -> Array | None:
    """Save every file that the installed packages allow. Return the corrected poses, if any."""
    write_closures(folder / CLOSURES, drive.closures, unconfirmed)
    write_g2o(folder / GRAPH, drive, drift)
    saved, corrected = [CLOSURES, GRAPH], None
    try:
        require("gtsam", "correcting the trajectory")
    except InputError as missing_package:
        tell(f"{TRAJECTORY} is not written: {missing_package}")
    else:
        corrected = optimise(drive, drift)
        write_tum(folder / TRAJECTORY, drive.stamps, corrected)
        saved.append(TRAJECTORY)
    try:
        plot_drive(folder / PICTURE, drive, corrected)
        saved.append(PICTURE)
    except InputError as error:
        tell(f"{PICTURE} is not written: {error}")
    tell(f"saved {', '.join(saved)} in {folder}")
    return corrected


def summarise(
    drive: Drive,
    counts: Mapping[str, int],
    corrected: Array | None,
    remarks: Mapping[str, str] | None = None,
) -> str:
    """Return the outcome as lines for a terminal, given `LoopCloser.counts`."""
    lines = [
        f"closures      {len(drive.closures)}",
        "scans         {scans}, in {keyframes} keyframes and {submaps} submaps".format(**counts),
    ]
    figures = {
        "skipped": (
            counts["skipped_scans"],
            "scans that are broken or nearly empty, or have no pose",
        ),
        "unconfirmed": (counts["unconfirmed"], "matches that no second one vouches for"),
        "contradicted": (counts["contradicted"], "matches that the odometry rules out"),
        "jumps": (len(drive.jumps), "steps of the odometry, whose edges are loose"),
    }
    lines += [f"{name:14}{count} {what}" for name, (count, what) in figures.items() if count]
    if drive.closures:
        after = "" if corrected is None else f", and {drive.largest_gap(corrected):.2f} m corrected"
        lines.append(f"largest gap   {drive.largest_gap(drive.poses):.2f} m by odometry{after}")
    lines += [f"{name:14}{text}" for name, text in (remarks or {}).items() if text]
    return "\n".join(lines) + "\n"
