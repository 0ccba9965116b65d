"""What a finished drive leaves behind: a folder of files, and a few lines for people."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.io.g2o import write_g2o
from clipper_ros.io.loop_closure import write_closures
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.atlas import Atlas
from clipper_ros.report.loops_picture import plot_drive
from clipper_ros.report.maps import CLOUD, save_cloud
from clipper_ros.workflows.loop_closure.closure import Closure
from clipper_ros.workflows.loop_closure.offline import Drive

CLOSURES, GRAPH, TRAJECTORY, PICTURE = "closures.json", "graph.g2o", "corrected.tum", "loops.png"


def save_outputs(
    folder: Path,
    drive: Drive,
    corrected: Array,
    atlas: Atlas,
    unconfirmed: Sequence[Closure],
    drift: float,
    tell: Callable[[str], None],
) -> list[str]:
    """Save every file that the installed packages allow, and return their names."""
    write_closures(folder / CLOSURES, drive.closures, unconfirmed)
    write_g2o(folder / GRAPH, drive, drift)
    write_tum(folder / TRAJECTORY, drive.stamps, corrected)
    save_cloud(folder / CLOUD, atlas)
    saved = [CLOSURES, GRAPH, TRAJECTORY, CLOUD]
    try:
        plot_drive(folder / PICTURE, drive, corrected, atlas)
    except InputError as error:
        tell(f"{PICTURE} is not written: {error}")
        return saved
    return [*saved, PICTURE]


def summarise(
    drive: Drive,
    counts: Mapping[str, int],
    corrected: Array,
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
        "unconfirmed": (counts["unconfirmed"], "matches that no second match confirms"),
        "contradicted": (counts["contradicted"], "matches that the odometry rules out"),
        "retracted": (counts["retracted"], "closures that later ones contradict"),
        "jumps": (len(drive.jumps), "steps of the odometry, whose edges are loose"),
    }
    lines += [f"{name:14}{count} {what}" for name, (count, what) in figures.items() if count]
    if drive.closures:
        before, after = drive.largest_gap(drive.poses), drive.largest_gap(corrected)
        lines.append(f"largest gap   {before:.2f} m by odometry, and {after:.2f} m corrected")
    lines += [f"{name:14}{text}" for name, text in (remarks or {}).items() if text]
    return "\n".join(lines) + "\n"
