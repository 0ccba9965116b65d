"""The before-and-after picture of a registration."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.io.files import PathLike
from clipper_ros.registration.result import Registration
from clipper_ros.report.figures import BLUE, GREEN, GREY, INK, ORANGE, RED, drawing
from clipper_ros.report.registration import describe_pose

MOST_POINTS = 60_000
MOST_LINKS = 40
# Fewer rows than this are landmarks: each is drawn, and large.
FEWEST_IN_A_SCAN = 1500
TOP_ASPECT, SIDE_ASPECT = 0.72, 0.2


@dataclass(frozen=True)
class _View:
    """Two clouds in one frame, and the (k, 2, 3) ends of the lines between them."""

    title: str
    source: Array
    target: Array
    links: Array


def plot_registration(
    source: Array, target: Array, registration: Registration, path: PathLike
) -> None:
    """Save both clouds from above and from the side, as given and as registered."""
    views = _views(np.asarray(source)[:, :3], np.asarray(target)[:, :3], registration)
    axes, names = _viewing_axes(views[0].target)
    with drawing(path, (12.5, 6.6)) as figure:
        panels = figure.subplots(2, 2, gridspec_kw={"height_ratios": [TOP_ASPECT, SIDE_ASPECT]})
        for view, (top, side) in zip(views, panels.T, strict=True):
            _draw(top, side, view, axes)
            top.set_title(view.title, loc="left", fontsize=11, color=INK)
            for label, name in zip(
                (side.set_xlabel, top.set_ylabel, side.set_ylabel), names, strict=True
            ):
                label(f"{name} (m)", fontsize=8, color=GREY)
        _add_legend(panels[0, 0], len(views[0].links), len(registration.pairs))
        colour = GREEN if registration.accepted else RED
        figure.suptitle(_verdict(registration), x=0.01, ha="left", fontsize=12, color=colour)


def _views(source: Array, target: Array, registration: Registration) -> tuple[_View, _View]:
    pairs = registration.pairs[:: len(registration.pairs) // MOST_LINKS + 1]
    links = np.stack([source[pairs[:, 0]], target[pairs[:, 1]]], axis=1).astype(np.float64)
    source, target = _drawable(source), _drawable(target)
    title, shift = "Before", np.zeros(3)
    if len(source) and len(target):
        gap = np.median(target, axis=0) - np.median(source, axis=0)
        if np.linalg.norm(gap) > 3 * max(
            np.ptp(_bounds(c), axis=0).max() for c in (source, target)
        ):
            title, shift = f"Before (source drawn {np.linalg.norm(gap):,.0f} m nearer)", gap
    links[:, 0] += shift
    before = _View(title, source + shift, target, links)
    pose = registration.T_target_source
    if not np.isfinite(pose).all():
        return before, _View("After: no pose was found", source[:0], target, links[:0])
    moved = registration.scale * source @ pose[:3, :3].T + pose[:3, 3]
    title = "After" if registration.accepted else "After, by the best guess"
    return before, _View(title, moved, target, links[:0])


def _drawable(cloud: Array) -> Array:
    if len(cloud) > MOST_POINTS:
        cloud = cloud[np.random.default_rng(0).integers(len(cloud), size=MOST_POINTS)]
    is_return = cloud.any(axis=1) | (len(cloud) < FEWEST_IN_A_SCAN)
    return cloud[np.isfinite(cloud).all(axis=1) & is_return].astype(np.float64)


def _bounds(points: Array) -> Array:
    """Return the low and high corner of the box around all but the outermost points of a scan."""
    if len(points) == 0:
        return np.zeros((2, points.shape[1]))
    trim = 0.7 if len(points) >= FEWEST_IN_A_SCAN else 0
    return np.percentile(points, [trim, 100 - trim], axis=0)


def _viewing_axes(target: Array) -> tuple[list[int], list[str]]:
    """Return the axes that point right, up the page and at the viewer: the flattest is last."""
    extent = np.ptp(_bounds(target), axis=0)
    depth = 2 if extent[2] <= 1.5 * extent.min() else int(np.argmin(extent))
    order = [axis for axis in range(3) if axis != depth] + [depth]
    return order, ["xyz"[axis] for axis in order]


def _draw(top: Any, side: Any, view: _View, axes: list[int]) -> None:
    target, source = view.target[:, axes], view.source[:, axes]
    points, rgba, size = _dots(target, source)
    corners = [_bounds(cloud) for cloud in (target, source) if len(cloud)] or [np.zeros((2, 3))]
    low, high = np.min(corners, axis=(0, 1)), np.max(corners, axis=(0, 1))
    width = 1.1 * max(high[0] - low[0], (high[1] - low[1]) / TOP_ASPECT, 1e-3)
    middle = (low + high) / 2
    for panel, up, aspect in ((top, 1, TOP_ASPECT), (side, 2, SIDE_ASPECT)):
        panel.scatter(points[:, 0], points[:, up], size, rgba, linewidths=0, rasterized=True)
        ends = view.links[:, :, axes].T
        panel.plot(ends[0], ends[up], color=GREEN, linewidth=0.6, alpha=0.75)
        height = max(width * aspect, 1.1 * (high[up] - low[up]))
        panel.set_xlim(middle[0] - width / 2, middle[0] + width / 2)
        panel.set_ylim(middle[up] - height / 2, middle[up] + height / 2)
        panel.set_box_aspect(aspect)
        panel.ticklabel_format(style="plain", useOffset=False)
    top.tick_params(labelbottom=False)


def _dots(target: Array, source: Array) -> tuple[Array, Array, Array]:
    """Return the position, the colour and the area of each dot, in the order of drawing."""
    points = np.vstack([target, source])
    rgba = np.vstack([_colours(target, BLUE), _colours(source, ORANGE)])
    # The fewer, the larger. A landmark of the source fits inside its match.
    counts = np.array([len(target), len(source)])
    size = np.repeat(np.clip(5000 / (counts + 1), 0.9, [56, 16]), counts)
    if counts.min() < FEWEST_IN_A_SCAN:
        return points, rgba, size
    order = np.random.default_rng(0).permutation(len(points))  # Neither scan hides the other.
    return points[order], rgba[order], size[order]


def _colours(points: Array, colour: str) -> Array:
    """Return RGBA for each point: strong for what stands upright, faint for the ground."""
    from matplotlib.colors import to_rgba

    rgba = np.tile(to_rgba(colour, 0.8), (len(points), 1))
    if len(points) >= FEWEST_IN_A_SCAN:
        cell = max(np.ptp(_bounds(points), axis=0).max() / 150, 1e-6)
        _, column = np.unique(np.floor(points[:, :2] / cell) @ [1, 1j], return_inverse=True)
        lowest, highest = np.full((2, column.max() + 1), [[np.inf], [-np.inf]])
        np.minimum.at(lowest, column, points[:, 2])
        np.maximum.at(highest, column, points[:, 2])
        is_flat = (highest - lowest)[column] < 0.6 * cell
        rgba[is_flat, 3] = 0.13 if is_flat.mean() < 0.9 else 0.5
    return rgba


def _add_legend(panel: Any, drawn: int, inliers: int) -> None:
    for name, colour in (("source", ORANGE), ("target", BLUE)):
        panel.plot([], [], "o", color=colour, markersize=5, label=name)
    if drawn:
        share = f"{drawn} of " if drawn < inliers else ""
        panel.plot([], [], color=GREEN, label=f"{share}{inliers} inlier pairs")
    panel.legend(loc="upper left", fontsize=9, framealpha=0.9, edgecolor="none")


def _verdict(registration: Registration) -> str:
    if registration.accepted:
        return f"Accepted:  {describe_pose(registration.T_target_source)}"
    # Matplotlib would take dollar signs for mathematics.
    return textwrap.fill(f"Refused, {registration.reason}", 135).replace("$", r"\$")
