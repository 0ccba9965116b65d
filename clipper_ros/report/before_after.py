"""The before-and-after picture of a registration, or of a calibration."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.surface import sample_surface
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.files import PathLike
from clipper_ros.registration.result import Registration
from clipper_ros.report.calibration import summarize_calibration
from clipper_ros.report.figures import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, RED, drawing, plain
from clipper_ros.report.registration import describe_pose
from clipper_ros.workflows.calibration.result import Calibration
from clipper_ros.workflows.calibration.stillness import is_usable, valid_points

MOST_POINTS, MOST_LINKS = 50_000, 40
# Fewer rows than this are landmarks: each is drawn, and large.
FEWEST_IN_A_SCAN = 1500
# The share of a scan that is left out at either edge. A rig's picture is a closer view.
TRIM, RIG_TRIM = 0.007, 0.04
TOP_ASPECT, SIDE_ASPECT = 0.72, 0.22
UNIT_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


@dataclass(frozen=True, eq=False)
class _Layer:
    """What is drawn of one cloud, and the (0 or 1, 3) position of its `sensor`.

    Patches have an entry each in `is_matched`, and four corners each in `points`.
    """

    label: str
    points: Array
    is_ground: Array
    sensor: Array
    colour: str
    is_matched: Array | None = None

    def matched_points(self) -> Array:
        return self.points if self.is_matched is None else self.points[self.is_matched.repeat(4)]

    def moved(self, T: Array) -> _Layer:
        return replace(self, points=apply(T, self.points), sensor=apply(T, self.sensor))


@dataclass(frozen=True, eq=False)
class _Column:
    """Clouds in one frame, the points that must be `in_view`, and the (k, 2, 3) ends of lines."""

    title: str
    layers: Sequence[_Layer]
    in_view: Array
    links: Array = field(default_factory=lambda: np.empty((0, 2, 3)))
    links_label: str = ""


def plot_registration(
    source: Array, target: Array, registration: Registration, path: PathLike
) -> None:
    """Save both clouds from above and from the side, as given and as registered."""
    source, target = np.asarray(source)[:, :3], np.asarray(target)[:, :3]
    own, other = _layer(source, "source", ORANGE), _layer(target, "target", BLUE)
    _plot_pair(own, other, (source, target), registration, path)


def plot_patches(source: Array, target: Array, registration: Registration, path: PathLike) -> None:
    """Do the same for rows of `Patches`. Each is a square of its area, and grey if unmatched."""
    T, pairs = registration.T_target_source, registration.pairs
    own = _patches(
        source, pairs[:, 0], T[:3, :3] if np.isfinite(T).all() else np.eye(3), "source", ORANGE
    )
    other = _patches(target, pairs[:, 1], np.eye(3), "target", BLUE)
    _plot_pair(own, other, (source[:, 3:6], target[:, 3:6]), registration, path)


def _plot_pair(
    own: _Layer,
    other: _Layer,
    rows: tuple[Array, Array],
    registration: Registration,
    path: PathLike,
) -> None:
    """Save the source's layer and the target's. `rows` are the points that the pairs index."""
    source, target = rows

    def column(title: str, *moved: _Layer) -> _Column:
        layers = other, *moved
        shown = [each.matched_points() if registration.accepted else each.points for each in layers]
        return _Column(title, layers, np.vstack([_corners(points, TRIM) for points in shown]))

    title, gap = "Before", np.zeros(3)
    if len(own.points) and len(other.points):
        way = np.median(other.points, axis=0) - np.median(own.points, axis=0)
        if np.linalg.norm(way) > 3 * max(_extent(own).max(), _extent(other).max()):
            title, gap = f"Before (source drawn {np.linalg.norm(way):,.0f} m nearer)", way
    count, T = len(registration.pairs), registration.T_target_source
    pairs = registration.pairs[:: count // MOST_LINKS + 1]
    before = replace(
        column(title, replace(own, points=own.points + gap)),
        links=np.stack([source[pairs[:, 0]] + gap, target[pairs[:, 1]]], axis=1),
        links_label=f"{len(pairs)} of " * (len(pairs) < count) + f"{count} inlier pairs",
    )
    after = column("After: no pose was found")
    if np.isfinite(T).all():
        moved = own.moved(T @ np.diag([registration.scale] * 3 + [1]))
        after = column("After" if registration.accepted else "After, by the best guess", moved)
    verdict = f"Refused, {registration.reason}"
    if registration.accepted:
        verdict = f"Accepted:  {describe_pose(T)}"
    # The target is seen along its flattest axis, or along z if that is nearly as flat.
    extent = _extent(other)
    depth = 2 if extent[2] <= 1.5 * extent.min() else int(np.argmin(extent))
    _save(path, (before, after), [verdict], GREEN if registration.accepted else RED, depth)


def plot_calibration(
    scene: Mapping[str, Array], calibration: Calibration, frames: Mapping[str, str], path: PathLike
) -> None:
    """Save one scene from above and from the side, with each cloud as sent and as calibrated."""
    layers, names = {}, [calibration.target, *calibration.mountings]
    for name, colour in zip(names, itertools.cycle(COLOURS)):
        points = valid_points(scene.get(name, np.empty((0, 3))), name)
        layers[name] = replace(_layer(points, frames[name], colour), sensor=np.zeros((1, 3)))
    moved = [layers[name].moved(T) for name, T in calibration.poses().items()]
    columns = (
        _rig_column("Before: each cloud as its sensor sends it", list(layers.values())),
        _rig_column(f"After: in the frame {frames[calibration.target]}", moved),
    )
    caption = summarize_calibration(calibration, frames)
    _save(path, columns, caption, INK if calibration.accepted else RED, depth=2)


def _rig_column(title: str, layers: list[_Layer]) -> _Column:
    """Keep the sensors in view, and what the sources see off the ground."""
    seeing = [each for each in layers[1:] if len(each.points)] or layers
    raised = [_corners(each.points[~each.is_ground], RIG_TRIM) for each in seeing]
    return _Column(title, layers, np.vstack([*raised, *(each.sensor for each in layers)]))


def _layer(cloud: Array, label: str, colour: str) -> _Layer:
    points = cloud[np.random.default_rng(0).permutation(len(cloud))[:MOST_POINTS]]
    points = points[np.isfinite(points).all(axis=1)].astype(np.float64)
    is_ground = np.zeros(len(points), bool)
    if len(points) >= FEWEST_IN_A_SCAN and is_usable(points):
        cleaned = clean(points)
        points, surface = points[cleaned.rows], sample_surface(cleaned, natural_size(cleaned))
        nearest = surface.grid.nearest(points - cleaned.centre, 2 * surface.voxel_size)
        is_ground = surface.ground.members[nearest]
    # The ground is faint, unless there is nothing else.
    return _Layer(label, points, is_ground & ~is_ground.all(), np.empty((0, 3)), colour)


def _patches(rows: Array, matched: Array, R_target_view: Array, label: str, colour: str) -> _Layer:
    """A row tells no shape, so each square is given an edge that is level in the target's frame."""
    normals = rows[:, :3] / np.linalg.norm(rows[:, :3], axis=1, keepdims=True)
    _, y, z = R_target_view
    along = np.cross(normals, np.where(np.abs(normals @ z)[:, None] < 0.9, z, y))
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    edges = np.stack([along, np.cross(normals, along)], axis=1) * np.sqrt(rows[:, 6, None, None])
    corners = (rows[:, None, 3:6] + UNIT_SQUARE @ edges).reshape(-1, 3)
    is_matched = np.isin(np.arange(len(rows)), matched)
    return _Layer(
        label, corners, np.zeros(len(corners), bool), np.empty((0, 3)), colour, is_matched
    )


def _corners(points: Array, trim: float) -> Array:
    """Return two corners of the box around all but the outermost points of a scan, if any."""
    trim *= len(points) >= FEWEST_IN_A_SCAN
    return np.quantile(points, [trim, 1 - trim], axis=0) if len(points) else points


def _extent(layer: _Layer) -> Array:
    return np.ptp(_corners(layer.points, TRIM), axis=0) if len(layer.points) else np.zeros(3)


def _save(
    path: PathLike, columns: Sequence[_Column], caption: list[str], colour: str, depth: int
) -> None:
    """Draw each column along the axis `depth`, and from the side."""
    axes = [axis for axis in range(3) if axis != depth] + [depth]
    lines = [line for text in caption for line in textwrap.wrap(plain(text), 140)]
    with drawing(path, (12.5, 6.4 + 0.2 * len(lines))) as figure:
        panels = figure.subplots(2, 2, gridspec_kw={"height_ratios": [TOP_ASPECT, SIDE_ASPECT]})
        for column, (top, side) in zip(columns, panels.T, strict=True):
            _draw(top, side, column, axes)
        legend = [
            (each.label, {"marker": "o", "ls": "", "c": each.colour}) for each in columns[0].layers
        ]
        legend += [(columns[0].links_label, {"c": GREEN})] * bool(len(columns[0].links))
        if columns[0].layers[0].is_matched is not None:
            legend.append(("unmatched", {"c": GREY}))
        marks = [panels[0, 0].plot([], [], **style)[0] for _, style in legend]
        labels = [plain(label) for label, _ in legend]
        panels[0, 0].legend(marks, labels, loc="upper left", fontsize=9, edgecolor="none")
        figure.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=11, color=colour)


def _draw(top: Any, side: Any, column: _Column, axes: list[int]) -> None:
    draw_layers = _draw_dots if column.layers[0].is_matched is None else _draw_patches
    shown = column.in_view if len(column.in_view) else np.zeros((1, 3))
    middle, extent = (shown.min(axis=0) + shown.max(axis=0)) / 2, np.ptp(shown, axis=0)
    right, ends = axes[0], column.links.T
    width = 1.1 * max(extent[right], extent[axes[1]] / TOP_ASPECT) or 1.0
    for panel, up, aspect in ((top, axes[1], TOP_ASPECT), (side, axes[2], SIDE_ASPECT)):
        draw_layers(panel, column.layers, [right, up])
        panel.plot(ends[right], ends[up], color=GREEN, linewidth=0.6, alpha=0.75)
        for layer in column.layers:
            panel.plot(*layer.sensor.T[[right, up]], "o", color=layer.colour, mec=INK, ms=6)
        height = max(width * aspect, 1.1 * extent[up])
        panel.set_xlim(middle[right] - width / 2, middle[right] + width / 2)
        panel.set_ylim(middle[up] - height / 2, middle[up] + height / 2)
        panel.set_box_aspect(aspect)
        panel.ticklabel_format(style="plain", useOffset=False)
        panel.set_ylabel(f"{'xyz'[up]} (m)", fontsize=8, color=GREY)
    top.set_title(plain(column.title), loc="left", fontsize=11, color=INK)
    top.tick_params(labelbottom=False)
    side.set_xlabel(f"{'xyz'[right]} (m)", fontsize=8, color=GREY)


def _draw_patches(panel: Any, layers: Sequence[_Layer], axes: list[int]) -> None:
    from matplotlib.collections import PolyCollection
    from matplotlib.colors import to_rgba

    for layer, bold in zip(layers, (2.6, 1.2), strict=False):  # A source fits inside its match.
        squares, is_matched = layer.points.reshape(-1, 4, 3), np.asarray(layer.is_matched)
        normals = np.cross(squares[:, 1] - squares[:, 0], squares[:, 2] - squares[:, 1])
        # A patch that is seen edge on is a mere stroke, which those seen in full must not hide.
        is_stroke = np.linalg.norm(normals[:, axes], axis=1) > 0.9 * np.linalg.norm(normals, axis=1)
        looks: tuple[tuple[Array, dict[str, Any]], ...] = (
            (~is_matched, {"fc": "none", "ec": to_rgba(GREY, 0.6), "lw": 0.6}),
            (is_matched, {"fc": to_rgba(layer.colour, 0.1), "ec": layer.colour, "lw": 0.5}),
            (is_matched & is_stroke, {"fc": "none", "ec": layer.colour, "lw": bold, "zorder": 1.5}),
        )
        for shown, style in looks:
            panel.add_collection(PolyCollection(list(squares[shown][..., axes]), **style))


def _draw_dots(panel: Any, layers: Sequence[_Layer], axes: list[int]) -> None:
    from matplotlib.colors import to_rgba_array

    counts = np.array([len(each.points) for each in layers])
    rgba = np.repeat(to_rgba_array([each.colour for each in layers]), counts, axis=0)
    rgba[:, 3] = np.where(np.concatenate([each.is_ground for each in layers]), 0.12, 0.8)
    # The fewer, the larger. A landmark of a source fits inside its match.
    size = np.repeat(np.clip(5000 / (counts + 1), 0.9, [56] + [16] * (len(layers) - 1)), counts)
    order = np.random.default_rng(0).permutation(len(size))  # No scan hides another.
    order = np.sort(order) if (counts[counts > 0] < FEWEST_IN_A_SCAN).any() else order
    points = np.vstack([each.points for each in layers])[order][:, axes]
    panel.scatter(*points.T, size[order], rgba[order], linewidths=0, rasterized=True)
