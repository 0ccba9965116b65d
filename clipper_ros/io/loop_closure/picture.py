"""Draws a drive from above with its closures, as the odometry has it and as corrected."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.io.figures import BLUE, GREEN, GREY, INK, ORANGE, drawing
from clipper_ros.io.files import PathLike
from clipper_ros.workflows.loop_closure.offline import Drive

PANEL_INCHES = 6.0
# z is up unless the path extends this many times further along it than along another axis, as in
# the camera frame of KITTI's poses.
SIDEWAYS = 3.0


def plot_drive(path: PathLike, drive: Drive, corrected: Array | None = None) -> None:
    """Save the picture. Without `corrected` poses it has the odometry's panel alone."""
    panels = [("Odometry", drive.poses, BLUE)]
    if corrected is not None:
        panels.append(("Corrected", corrected, GREEN))
    extent = np.ptp(drive.poses[:, :3, 3], axis=0)
    up = int(extent.argmin()) if extent[2] > SIDEWAYS * extent.min() else 2
    shown = [axis for axis in range(3) if axis != up]
    with drawing(path, (PANEL_INCHES * len(panels), PANEL_INCHES)) as figure:
        row = figure.subplots(1, len(panels), squeeze=False)[0]
        for axes, (name, poses, colour) in zip(row, panels, strict=True):
            _draw(axes, drive, poses[:, shown, 3], colour)
            axes.set_title(f"{name}{_misfit(drive, poses)}", color=INK, fontsize=11)
            axes.set_xlabel(f"{'xyz'[shown[0]]} (m)", color=GREY)
            axes.set_ylabel(f"{'xyz'[shown[1]]} (m)", color=GREY)
        row[0].legend(frameon=False, fontsize=9)


def _misfit(drive: Drive, poses: Array) -> str:
    return f": up to {drive.largest_gap(poses):.2f} m off the closures" if drive.closures else ""


def _draw(axes: Any, drive: Drive, path: Array, colour: str) -> None:
    axes.plot(*path.T, color=colour, linewidth=1.2, label=f"{len(path)} scans")
    links = path[drive.closure_rows()]
    breaks = np.full((len(links), 1, 2), np.nan)
    lines = np.concatenate([links, breaks], axis=1).reshape(-1, 2)
    label = f"{len(links)} closures"
    axes.plot(*lines.T, "o-", color=ORANGE, linewidth=1.2, markersize=2.5, label=label)
    axes.plot(*path[0], "s", color=INK, markersize=5, label="start")
    axes.set_aspect("equal", adjustable="datalim")
