"""Draws a drive's map from above with its closures, as the odometry has it and as corrected."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.io.files import PathLike
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.occupancy import up_axis
from clipper_ros.report.figures import BLUE, GREEN, INK, ORANGE, drawing
from clipper_ros.report.top_view import draw_points, outlines, panel_size, placed, shown_axes
from clipper_ros.workflows.loop_closure.offline import Drive

# In ranges: how far the close-up reaches from a closure, which is one of those that
# the odometry misses more than this share of the others.
CLOSE_UP, MISSED = 1.5, 0.7


def plot_drive(path: PathLike, drive: Drive, corrected: Array, atlas: Atlas) -> None:
    """Save the picture of a drive, of which `atlas` is the map."""
    places, scene_range = atlas.places(atlas.main()), float(np.median(drive.ranges))
    rows = np.searchsorted(drive.ids, [place.anchor.id for place in places])
    shown = shown_axes(up := up_axis(drive.poses[:, :3, 3], scene_range))
    parts = outlines(atlas.store, places, corrected[rows], up)
    width, height = panel_size(corrected[:, shown, 3], scene_range)
    ends = drive.closure_rows()
    misses = np.linalg.norm(np.diff((drive.poses - corrected)[ends, :3, 3], axis=1), axis=(1, 2))
    heights = [height, width * 0.6][: 1 + bool(drive.closures)]
    with drawing(path, (2 * width, sum(heights))) as figure:
        grid = figure.subplots(
            len(heights), 2, squeeze=False, gridspec_kw={"height_ratios": heights}
        )
        panels = ("Odometry", drive.poses, BLUE), ("Corrected", corrected, GREEN)
        for column, (name, poses, colour) in zip(grid.T, panels, strict=True):
            points = placed(parts, poses[rows])
            for axes in column:
                draw_points(axes, points, up)
                _draw_path(axes, drive, poses[:, shown, 3], colour)
            column[0].set_title(f"{name}{_misfit(drive, poses)}", color=INK, fontsize=11)
            if drive.closures:
                target = ends[np.argsort(misses)[int(MISSED * len(misses))], 1]
                _close_up(column[1], poses[target, shown, 3], CLOSE_UP * scene_range)
        grid[0, 0].legend(frameon=False, fontsize=9)


def _misfit(drive: Drive, poses: Array) -> str:
    return f": up to {drive.largest_gap(poses):.2f} m off the closures" if drive.closures else ""


def _draw_path(axes: Any, drive: Drive, path: Array, colour: str) -> None:
    axes.plot(*path.T, color=colour, linewidth=1.2, label=f"{len(path)} scans")
    links = path[drive.closure_rows()]
    breaks = np.full((len(links), 1, 2), np.nan)
    lines = np.concatenate([links, breaks], axis=1).reshape(-1, 2)
    label = f"{len(links)} closures"
    axes.plot(*lines.T, "o-", color=ORANGE, linewidth=1.2, markersize=2.5, label=label)
    axes.plot(*path[0], "s", color=INK, markersize=5, label="start")


def _close_up(axes: Any, centre: Array, reach: float) -> None:
    axes.lines[0].set_markersize(2.0)
    axes.set_aspect("equal", adjustable="box")
    axes.set_xlim(centre[0] - 1.7 * reach, centre[0] + 1.7 * reach)
    axes.set_ylim(centre[1] - reach, centre[1] + reach)
    axes.set_title("close-up of a revisit", color=INK, fontsize=10)
