"""What a finished drive leaves behind: a folder of files, and a few lines for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from clipper_ros.arrays import Array
from clipper_ros.io.loop_closure import Closure, write_closures
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, save_g2o
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.report.folder import CLOUD, OutputFolder
from clipper_ros.report.top_view import plot_drive
from clipper_ros.workflows.loop_closure.offline import Drive

PICTURE = "loops.png"


def save_drive(
    folder: OutputFolder,
    drive: Drive,
    corrected: Array,
    atlas: Atlas,
    unconfirmed: Sequence[Closure],
    noise: NoiseModel,
) -> None:
    """Save every file but the map, of which there is the `atlas`."""
    folder.save("closures.json", lambda path: write_closures(path, drive.closures, unconfirmed))
    folder.save("graph.g2o", lambda path: save_g2o(path, drive.graph(noise)))
    folder.save("corrected.tum", lambda path: write_tum(path, drive.stamps, corrected))
    folder.save(CLOUD, lambda path: save_cloud(path, atlas))
    folder.save(PICTURE, lambda path: plot_drive(path, drive, corrected, atlas))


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
