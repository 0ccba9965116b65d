"""Draws maps from above. Only what stands is drawn, so that walls are lines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.files import PathLike
from clipper_ros.kernels.voxels import average_voxels
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.occupancy import up_axis
from clipper_ros.maps.records import Place, Store
from clipper_ros.maps.site import Site, index_of
from clipper_ros.report.figures import BLUE, GREEN, GREY, INK, ORANGE, RED, drawing

PANEL_INCHES = 7.0
POINTS = 300_000
# In ranges: the side of a voxel, of which a column must hold so many, and how far a place is drawn.
VOXEL, STACKED, REACH = 1 / 40, 3, 2.0
COLOURS = (BLUE, ORANGE, GREEN, RED, "#8250df", "#a07400")


def uprights(points: Array, voxel_size: float, up: int = 2) -> Array:
    """Return a float32 point for each column along the axis `up` in which something stands."""
    means = average_voxels(np.ascontiguousarray(points, np.float32), voxel_size)[0]
    flattened = means.copy()
    flattened[:, up] = 0
    columns, first, counts = average_voxels(flattened, voxel_size)
    columns[:, up] = means[first, up]
    return columns[counts >= STACKED]


def outlines(store: Store, places: Sequence[Place], poses: Array, up: int) -> list[Array]:
    """Return what stands around each place, in its own frame."""
    found = []
    for place, pose in zip(places, poses, strict=True):
        points = store.submap(place).points()
        points = points[np.linalg.norm(points, axis=1) < REACH * place.range] @ pose[:3, :3].T
        columns = uprights(points, VOXEL * place.range, up)
        found.append(thin(columns, POINTS // len(places) + 1) @ pose[:3, :3])
    return found


def placed(parts: Sequence[Array], poses: Array) -> Array:
    """Return the `outlines` at some poses, as one cloud."""
    return np.vstack([apply(pose, part) for part, pose in zip(parts, poses, strict=True)])


def draw_points(axes: Any, points: Array, up: int, colour: str = INK) -> None:
    """Draw (n, 3) points on Matplotlib axes, as seen along the axis `up`."""
    shown = shown_axes(up)
    style = {"markersize": 0.9, "markeredgewidth": 0, "alpha": 0.35, "rasterized": True}
    axes.plot(*points[:, shown].T, "o", color=colour, zorder=0, **style)
    axes.set_xlabel(f"{'xyz'[shown[0]]} (m)", color=GREY)
    axes.set_ylabel(f"{'xyz'[shown[1]]} (m)", color=GREY)
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")


def shown_axes(up: int) -> list[int]:
    """Return the two axes across `up`."""
    return [axis for axis in range(3) if axis != up]


def panel_size(positions: Array, margin: float) -> tuple[float, float]:
    """Return the inches that suit (n, 2) positions with a `margin` around them."""
    width, height = np.ptp(positions, axis=0) + 2 * margin + 1e-9
    shape = float(np.clip(width / height, 0.6, 2.5)) ** 0.5
    return PANEL_INCHES * shape, PANEL_INCHES / shape + 0.6


def plot_merged(path: PathLike, atlas: Atlas, inputs: Mapping[str, Sequence[int]]) -> None:
    """Save a picture of a map, with the sessions of each named input in a colour of its own."""
    everything = atlas.places(atlas.main())
    positions = atlas.poses(everything)[:, :3, 3]
    reach = REACH * float(np.median([place.range for place in everything]))
    shown = shown_axes(up := up_axis(positions, reach))
    with drawing(path, tuple(1.4 * side for side in panel_size(positions[:, shown], reach))) as fig:
        axes = fig.subplots()
        for k, (name, sessions) in enumerate(inputs.items()):
            colour = COLOURS[k % len(COLOURS)]
            for session in sessions:
                poses = atlas.poses(places := atlas.places([session]))
                draw_points(
                    axes, placed(outlines(atlas.store, places, poses, up), poses), up, colour
                )
                label = name if session == sessions[0] else None
                axes.plot(*poses[:, shown, 3].T, color=colour, linewidth=1.5, label=label)
        rows = {place.id: row for row, place in enumerate(everything)}
        ends = [(rows[each.source], rows[each.target]) for each in atlas.links(atlas.main())]
        joins = [a for a, b in ends if everything[a].session != everything[b].session]
        label = f"{len(joins)} closures between sessions"
        axes.plot(*positions[joins][:, shown].T, "o", color=INK, markersize=3, label=label)
        axes.legend(frameon=False, fontsize=9)


def plot_localized(path: PathLike, site: Site, positions: Array) -> None:
    """Save a picture of a drive in a map. Its (n, 3) `positions` are NaN where it had no pose."""
    index = index_of(site)
    up = int(np.abs(index.T_map_level[:3, 2]).argmax())
    cloud = index.overview(2 * POINTS)
    spacing = index.voxel_of(2 * POINTS)
    walls = apply(index.T_map_level, uprights(cloud, 2 * spacing))
    known, shown = np.isfinite(positions[:, 0]), shown_axes(up)
    edges = np.diff(known.astype(int), prepend=0, append=int(known[-1:].sum()))
    extent = np.quantile(walls[:, shown], [0.01, 0.99], axis=0) if len(walls) else np.eye(2)
    with drawing(path, tuple(1.4 * side for side in panel_size(extent, 0))) as figure:
        axes = figure.subplots()
        draw_points(axes, walls, up)
        label = f"tracked: {known.sum()} of {len(known)} scans"
        axes.plot(*positions[:, shown].T, color=GREEN, linewidth=2, label=label)
        found, lost = positions[edges[:-1] > 0], positions[edges[1:] < 0]
        axes.plot(*found[:, shown].T, "o", color=BLUE, markersize=6, label="found")
        if len(lost):
            axes.plot(*lost[:, shown].T, "X", color=RED, markersize=7, label="lost")
        axes.legend(frameon=False, fontsize=9)
