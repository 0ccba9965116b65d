"""What a finished drive leaves behind: a folder of files, and a few lines for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.io.loop_closure import Closure, write_closures
from clipper_ros.io.tables import write_tum
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.export import save_cloud, save_g2o
from clipper_ros.maps.seams import measure_seams
from clipper_ros.maps.vertical import find_vertical
from clipper_ros.odometry.following import Follower
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.report.folder import CLOUD, OutputFolder
from clipper_ros.report.top_view import plot_drive
from clipper_ros.workflows.mapping.offline import Drive

PICTURE = "loops.png"
NOTABLE_SCALE = 0.005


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


def describe_map(atlas: Atlas, follower: Follower | None = None) -> dict[str, str]:
    """Return remarks on how well a map agrees with itself, and on what is amiss with it."""
    remarks, submaps = {}, atlas.submaps()
    if seams := measure_seams(atlas):
        worst, usual = max(seams, key=lambda e: e.gap), np.median([each.gap for each in seams])
        where = ", ".join(f"{each:.1f}" for each in worst.position)
        remarks["seams"] = (
            f"overlapping submaps are {usual:.3f} m apart, as the median of {len(seams)}"
        )
        remarks["worst seam"] = (
            f"{worst.gap:.3f} m between scans {worst.source} and {worst.target}, at ({where})"
        )
    tilt = find_vertical(submaps, atlas.poses(submaps)).warning("give --level to turn it upright")
    remarks |= {"tilt": tilt and f"warning: {tilt}", "sessions": atlas.left_out()}
    if follower and follower.unfixed:
        remarks["not fixed"] = f"{follower.unfixed} scans, the last as {follower.why_unfixed}"
    if follower and abs(scale := follower.odometry.scale - 1) >= NOTABLE_SCALE:
        remarks["odometry"] = f"its lengths were multiplied by {1 + scale:.3f} to suit the scans"
    return remarks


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
