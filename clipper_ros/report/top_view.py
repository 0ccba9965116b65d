"""Draws maps from above, with the drives in them. Only what stands is drawn, so walls are lines."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.files import PathLike
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.site import Site, index_of
from clipper_ros.maps.submaps import Submap
from clipper_ros.report.figures import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, RED, drawing, plain
from clipper_ros.workflows.mapping.offline import Drive

PANEL_INCHES = 7.0
POINTS = 300_000
# In ranges: the side of a voxel, of which a column must hold so many, and how far a submap shows.
VOXEL, STACKED, DRAWN = 1 / 40, 3, 2.0
# In ranges: how far the close-up reaches from a closure, which is one of those that the odometry
# misses more than this share of the others.
CLOSE_UP, MISSED = 1.5, 0.7
# A drive that extends this many times further along z than along another axis has no z up.
SIDEWAYS = 3.0


class TopView:
    """How (n, 3) `positions`, with a `margin` around them, are shown along the axis `up`."""

    def __init__(self, positions: Array, margin: float, up: int | None = None) -> None:
        self.up = _up_axis(positions, margin) if up is None else up
        self.across = [axis for axis in range(3) if axis != self.up]
        width, height = np.ptp(positions[:, self.across], axis=0) + 2 * margin + 1e-9
        shape = float(np.clip(width / height, 0.6, 2.5)) ** 0.5
        self.inches = np.array([PANEL_INCHES * shape, PANEL_INCHES / shape + 0.6])

    def outlines(self, submaps: Sequence[Submap], poses: Array) -> list[Array]:
        """Return what stands around each submap, in its own frame."""
        found = []
        for submap, turn in zip(submaps, poses[:, :3, :3], strict=True):
            points = submap.points()
            points = points[np.linalg.norm(points, axis=1) < DRAWN * submap.range] @ turn.T
            columns = _uprights(points, VOXEL * submap.range, self.up)
            found.append(thin(columns, POINTS // len(submaps) + 1) @ turn)
        return found

    def walls(self, axes: Any, parts: Sequence[Array], poses: Array, colour: str = INK) -> None:
        """Draw clouds at their poses on Matplotlib axes."""
        style = {"markersize": 0.9, "markeredgewidth": 0, "alpha": 0.35, "rasterized": True}
        points = np.vstack(list(map(apply, poses, parts)))
        self.draw(axes, points, "o", colour, None, zorder=0, **style)
        axes.set_xlabel(f"{'xyz'[self.across[0]]} (m)", color=GREY)
        axes.set_ylabel(f"{'xyz'[self.across[1]]} (m)", color=GREY)
        axes.set_aspect("equal", adjustable="datalim")
        axes.ticklabel_format(useOffset=False, style="plain")

    def draw(
        self, axes: Any, points: Array, form: str, colour: str, label: str | None, **style: Any
    ) -> None:
        """Draw (n, 3) points as a line or as marks."""
        axes.plot(*points[:, self.across].T, form, color=colour, label=label, **style)


def plot_drive(path: PathLike, drive: Drive, corrected: Array, atlas: Atlas) -> None:
    """Save a picture of a drive's map and closures, as the odometry has them and as corrected."""
    submaps, scene_range = atlas.submaps(), float(np.median(drive.ranges))
    view, ends = TopView(corrected[:, :3, 3], scene_range), drive.closure_rows()
    rows = np.searchsorted(drive.ids, [submap.id for submap in submaps])
    parts, (width, height) = view.outlines(submaps, corrected[rows]), view.inches
    misses = np.linalg.norm(np.diff((drive.poses - corrected)[ends, :3, 3], axis=1), axis=(1, 2))
    heights = [height, width * 0.6][: 1 + bool(drive.closures)]
    with drawing(path, (2 * width, sum(heights))) as figure:
        grid = figure.subplots(
            len(heights), 2, squeeze=False, gridspec_kw={"height_ratios": heights}
        )
        panels = ("Odometry", drive.poses, BLUE), ("Corrected", corrected, GREEN)
        for column, (title, poses, colour) in zip(grid.T, panels, strict=True):
            way = poses[:, :3, 3]
            links = np.insert(way[ends], 2, np.nan, axis=1).reshape(-1, 3)
            for axes in column:
                view.walls(axes, parts, poses[rows])
                view.draw(axes, way, "-", colour, f"{len(way)} scans", lw=1.2)
                view.draw(axes, links, "o-", ORANGE, f"{len(ends)} closures", lw=1.2, ms=2.5)
                view.draw(axes, way[:1], "s", INK, "start", ms=5)
            if drive.closures:
                title += f": up to {drive.largest_gap(poses):.2f} m off the closures"
                target = ends[np.argsort(misses)[int(MISSED * len(misses))], 1]
                _close_up(column[1], way[target, view.across], CLOSE_UP * scene_range)
            column[0].set_title(title, color=INK, fontsize=11)
        grid[0, 0].legend(frameon=False, fontsize=9)


def plot_merged(path: PathLike, atlas: Atlas, inputs: Mapping[str, Sequence[int]]) -> None:
    """Save a picture of a map, with the sessions of each named input in a colour of its own."""
    reach = DRAWN * float(np.median([submap.range for submap in atlas.submaps()]))
    view = TopView(atlas.poses(atlas.submaps())[:, :3, 3], reach)
    with drawing(path, tuple(1.4 * view.inches)) as figure:
        axes = figure.subplots()
        for (name, sessions), colour in zip(inputs.items(), itertools.cycle(COLOURS)):
            for session in sessions:
                poses = atlas.poses(submaps := atlas.submaps([session]))
                view.walls(axes, view.outlines(submaps, poses), poses, colour)
                label = plain(name) if session == sessions[0] else None
                view.draw(axes, poses[:, :3, 3], "-", colour, label, lw=1.5)
        closures = atlas.closures(atlas.main())
        joins = atlas.poses(e.source for e in closures if e.source.session != e.target.session)
        view.draw(axes, joins[:, :3, 3], "o", INK, f"{len(joins)} closures between sessions", ms=3)
        axes.legend(frameon=False, fontsize=9)


def plot_clouds(path: PathLike, clouds: Mapping[str, tuple[Array, Array, float]]) -> None:
    """Save a picture of named clouds, each with its pose and its spacing, in colours."""
    walls = [thin(_uprights(points, 2 * size), POINTS) for points, _, size in clouds.values()]
    poses = np.array([pose for _, pose, _ in clouds.values()])
    view = TopView(np.vstack([poses[:, :3, 3], *map(apply, poses, walls)]), 0)
    with drawing(path, tuple(1.4 * view.inches)) as figure:
        axes = figure.subplots()
        for name, own, pose, colour in zip(clouds, walls, poses, itertools.cycle(COLOURS)):
            view.walls(axes, [own], pose[None], colour)
            view.draw(axes, np.empty((0, 3)), "s", colour, plain(name))
        axes.legend(frameon=False, fontsize=9)


def plot_localized(path: PathLike, site: Site, positions: Array) -> None:
    """Save a picture of a drive in a map. Its (n, 3) `positions` are NaN where it had no pose."""
    index, known = index_of(site), np.isfinite(positions[:, 0])
    walls = _uprights(index.overview(2 * POINTS), 2 * index.voxel_of(2 * POINTS))
    extent = np.eye(3)
    if len(walls):
        extent = np.quantile(apply(index.T_map_level, walls), [0.01, 0.99], axis=0)
    view = TopView(extent, 0, int(np.abs(index.T_map_level[:3, 2]).argmax()))
    edges = np.diff(known.astype(int), prepend=0, append=int(known[-1:].sum()))
    with drawing(path, tuple(1.4 * view.inches)) as figure:
        view.walls(axes := figure.subplots(), [walls], index.T_map_level[None])
        view.draw(
            axes, positions, "-", GREEN, f"tracked: {known.sum()} of {len(known)} scans", lw=2
        )
        view.draw(axes, positions[edges[:-1] > 0], "o", BLUE, "found", ms=6)
        if len(lost := positions[edges[1:] < 0]):
            view.draw(axes, lost, "X", RED, "lost", ms=7)
        axes.legend(frameon=False, fontsize=9)


def _up_axis(positions: Array, least: float) -> int:
    """Return 2, unless a drive extends far along z, and past `least`, as in a camera's frame."""
    extent = np.ptp(positions, axis=0)
    return int(extent.argmin()) if extent[2] > max(SIDEWAYS * extent.min(), least) else 2


def _uprights(points: Array, voxel_size: float, up: int = 2) -> Array:
    """Return a float32 point for each column along the axis `up` in which something stands."""
    means = average_voxels(np.ascontiguousarray(points, np.float32), voxel_size)[0]
    flattened = means.copy()
    flattened[:, up] = 0
    columns, first, counts = average_voxels(flattened, voxel_size)
    columns[:, up] = means[first, up]
    return columns[counts >= STACKED]


def _close_up(axes: Any, centre: Array, reach: float) -> None:
    axes.lines[0].set_markersize(2.0)
    axes.set_aspect("equal", adjustable="box")
    axes.set_xlim(centre[0] - 1.7 * reach, centre[0] + 1.7 * reach)
    axes.set_ylim(centre[1] - reach, centre[1] + reach)
    axes.set_title("close-up of a revisit", color=INK, fontsize=10)
