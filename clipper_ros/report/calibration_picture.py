"""The before-and-after picture of a calibration."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.cleaning import clean
from clipper_ros.features.surface import sample_surface
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.files import PathLike
from clipper_ros.report.calibration import describe_base_pose, describe_support
from clipper_ros.report.figures import BLUE, GREEN, GREY, INK, ORANGE, RED, drawing
from clipper_ros.report.registration import describe_pose
from clipper_ros.workflows.calibration.joints import BASE
from clipper_ros.workflows.calibration.result import Calibration
from clipper_ros.workflows.calibration.stillness import is_usable, valid_points

COLOURS = (BLUE, ORANGE, GREEN, "#9a4fd1", "#8a5a2b", "#e0559c", "#17a9bd")
MOST_POINTS = 40_000  # of each sensor
RAISED_OPACITY, GROUND_OPACITY = 0.8, 0.1
# The share of each sensor's points off the ground that a panel leaves out at either edge.
TRIM = 0.04
TOP_ASPECT, SIDE_ASPECT = 0.72, 0.24
CAPTION_WIDTH, CAPTION_INCHES = 150, 0.2


@dataclass(frozen=True, eq=False)
class _Layer:
    """What is drawn of one sensor."""

    label: str
    colour: str
    points: Array
    is_ground: Array
    position: Array


def plot_calibration(
    scene: Mapping[str, Array], calibration: Calibration, frames: Mapping[str, str], path: PathLike
) -> None:
    """Save one scene from above and from the side, with each cloud as sent and as calibrated."""
    names = [calibration.target, *calibration.mountings]
    before = {
        name: _layer(scene.get(name, np.empty((0, 3))), _plain(frames[name]), colour)
        for name, colour in zip(names, itertools.cycle(COLOURS))
    }
    after = [
        replace(before[name], points=apply(T, before[name].points), position=T[:3, 3])
        for name, T in calibration.poses().items()
    ]
    caption = _caption(calibration, frames)
    with drawing(path, (12.5, 6.4 + CAPTION_INCHES * len(caption))) as figure:
        panels = figure.subplots(2, 2, gridspec_kw={"height_ratios": [TOP_ASPECT, SIDE_ASPECT]})
        _draw(panels[:, 0], list(before.values()), "Before: each cloud as its sensor sends it")
        _draw(panels[:, 1], after, f"After: in the frame {_plain(frames[calibration.target])}")
        colour = INK if calibration.accepted else RED
        figure.suptitle("\n".join(caption), x=0.01, ha="left", fontsize=10, color=colour)


def _layer(cloud: Array, label: str, colour: str) -> _Layer:
    points = valid_points(cloud, label)
    points = points[np.random.default_rng(0).permutation(len(points))[:MOST_POINTS]]
    is_ground = np.zeros(len(points), bool)
    if is_usable(points):
        cleaned = clean(points)
        points = points[cleaned.rows]
        surface = sample_surface(cleaned, natural_size(cleaned))
        nearest = surface.grid.nearest(points - cleaned.centre, 2 * surface.voxel_size)
        is_ground = surface.ground.members[nearest]
    return _Layer(label, colour, points, is_ground, np.zeros(3))


def _draw(panels: Any, layers: list[_Layer], title: str) -> None:
    from matplotlib.colors import to_rgba

    points = np.vstack([layer.points for layer in layers])
    rgba = np.vstack([np.tile(to_rgba(each.colour), (len(each.points), 1)) for each in layers])
    is_ground = np.concatenate([layer.is_ground for layer in layers])
    rgba[:, 3] = np.where(is_ground, GROUND_OPACITY, RAISED_OPACITY)
    # Shuffled, so that no cloud hides another.
    order = np.random.default_rng(0).permutation(len(points))
    middle, width = _window(layers)
    for panel, up, aspect in zip(panels, (1, 2), (TOP_ASPECT, SIDE_ASPECT), strict=True):
        panel.scatter(*points[order][:, [0, up]].T, 0.9, rgba[order], linewidths=0, rasterized=True)
        marks = [
            panel.plot(*layer.position[[0, up]], "o", color=layer.colour, mec=INK, ms=6)[0]
            for layer in layers
        ]
        panel.set_xlim(middle[0] - width / 2, middle[0] + width / 2)
        panel.set_ylim(middle[up] - width * aspect / 2, middle[up] + width * aspect / 2)
        panel.set_box_aspect(aspect)
        panel.set_ylabel(f"{'xyz'[up]} (m)", fontsize=8, color=GREY)
    top, side = panels
    top.legend(marks, [layer.label for layer in layers], loc="upper left", fontsize=9)
    top.set_title(title, loc="left", fontsize=11, color=INK)
    top.tick_params(labelbottom=False)
    side.set_xlabel("x (m)", fontsize=8, color=GREY)


def _window(layers: list[_Layer]) -> tuple[Array, float]:
    """Return the middle and the width of a view of the sensors and of what the sources see."""
    corners = [layer.position for layer in layers]
    for layer in [each for each in layers[1:] if len(each.points)] or layers:
        shown = layer.points if layer.is_ground.all() else layer.points[~layer.is_ground]
        if len(shown):
            corners += list(np.quantile(shown, [TRIM, 1 - TRIM], axis=0))
    low, high = np.min(corners, axis=0), np.max(corners, axis=0)
    return (low + high) / 2, 1.15 * max(*(high - low) / (1, TOP_ASPECT, 2 * SIDE_ASPECT), 1.0)


def _caption(calibration: Calibration, frames: Mapping[str, str]) -> list[str]:
    lines = []
    for name, mounting in calibration.mountings.items():
        verdict = f"refused, {mounting.reason}"
        if mounting.accepted:
            pose, support = mounting.T_target_source, describe_support(mounting, frames)
            verdict = f"{describe_pose(pose)}  ({support})"
        lines += textwrap.wrap(_plain(f"{frames[name]}:  {verdict}"), CAPTION_WIDTH)
    if base := calibration.base:
        verdict = describe_base_pose(base) if base.accepted else f"refused, {base.reason}"
        link = f"{frames[calibration.target]} in {frames[BASE]}"
        lines += textwrap.wrap(_plain(f"{link}:  {verdict}"), CAPTION_WIDTH)
    return lines


def _plain(text: str) -> str:
    """Matplotlib would take dollar signs for mathematics."""
    return text.replace("$", r"\$")
