"""Refuses clouds that can fix no pose, whatever they are matched with."""

from __future__ import annotations

import numpy as np

from clipper_ros.features.cleaning import MIN_POINTS, Cloud
from clipper_ros.features.view import View
from clipper_ros.registration.result import Cause

MIN_RAISED_VOXELS = 30
# The share of voxels on planes or lines. Even a forest has its ground and its trunks.
MIN_STRUCTURE = 0.02
# A cloud thinner than this share of its radius is one plane.
FLAT = 0.005
# Clouds whose radii differ by more than this are likely to be in different units.
UNIT_MISMATCH = 200
_NAMES = {1: ["scan"], 2: ["source", "target"]}


def screen_clouds(*clouds: Cloud) -> str:
    """Return why a cleaned scan, or a source and a target, cannot be registered, or ""."""
    for name, cloud in zip(_NAMES[len(clouds)], clouds, strict=True):
        if cloud.radius == 0 and len(cloud.points) >= MIN_POINTS:
            return Cause.TOO_FEW_POINTS.because(
                f"the {name} is one point, repeated; check the sensor and the x, y, z fields"
            )
        if len(cloud.points) < MIN_POINTS:
            return Cause.TOO_FEW_POINTS.because(
                f"the {name} has {len(cloud.points)} usable points, and {MIN_POINTS} are needed; "
                "NaN, infinity and (0, 0, 0) do not count. For a few landmarks use `align`"
            )
        if _is_planar_scan(cloud):
            return Cause.PLANAR_SCAN.because(
                f"the {name} lies in one plane through its origin, as from a planar (2D) scanner; "
                "a 3D LiDAR or a depth camera is needed"
            )
    return ""


def screen_views(*views: View) -> str:
    """Return the same for their views."""
    for name, view in zip(_NAMES[len(views)], views, strict=True):
        if len(view.planes) < 2 * MIN_RAISED_VOXELS:
            return Cause.TOO_FEW_POINTS.because(
                f"the {name} fills only {len(view.planes)} voxels of {view.voxel_size:.3g} m; "
                "merge several scans, or choose a smaller voxel size"
            )
        if len(view.raised) < MIN_RAISED_VOXELS:
            return Cause.DEGENERATE.because(
                f"the {name} is one bare plane, which leaves two shifts and a turn free; include "
                "walls, poles or other things that stand on it"
            )
        if (view.surface.flat | view.surface.linear).mean() < MIN_STRUCTURE:
            return Cause.NO_MATCH.because(
                f"the {name} has no surfaces: its points fill a volume, as noise does; check the "
                "sensor and the x, y, z fields"
            )
    return ""


def unit_hint(source: Cloud, target: Cloud) -> str:
    """Return a remark for a refusal if the two clouds seem to be in different units."""
    small, large = sorted((source.radius, target.radius))
    if small == 0 or large < UNIT_MISMATCH * small:
        return ""
    return f". One cloud is {large / small:,.0f} times as wide as the other; metres are expected"


def _is_planar_scan(cloud: Cloud) -> bool:
    sample = cloud.points[:: len(cloud.points) // 2048 + 1].astype(np.float64)
    mean = sample.mean(axis=0)
    variances, axes = np.linalg.eigh((sample - mean).T @ (sample - mean) / len(sample))
    tolerance = FLAT * cloud.radius
    if abs((cloud.centre + mean) @ axes[:, 0]) > tolerance or variances[0] > (tolerance / 10) ** 2:
        return False
    return bool(np.abs((cloud.points - mean) @ axes[:, 0]).max() < tolerance)
