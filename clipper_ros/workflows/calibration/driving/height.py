"""How high the target is above the ground that the vehicle stands on."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from clipper_ros.arrays import Array, thin
from clipper_ros.features.cleaning import MIN_POINTS, valid
from clipper_ros.features.surface import sample_surface
from clipper_ros.features.voxel_size import natural_size
from clipper_ros.workflows.calibration.driving.sweeps import Sweep

# So many sweeps of a stretch are measured, each on this share of its ground, the nearest.
SWEEPS, NEAREST = 24, 0.3
COS_LEVEL = math.cos(math.radians(5))
# Metres by which a road's camber and a suspension leave the height open.
FLOOR = 0.01


def ground_planes(sweeps: Sequence[Sweep]) -> Array:
    """Return (n, 4) of the ground near a sensor: the normal towards it, and its distance."""
    planes = []
    for k in thin(np.arange(len(sweeps)), SWEEPS):
        points, cloud = sweeps[k].points, valid(sweeps[k].points)
        surface = sample_surface(cloud, natural_size(cloud))
        nearest = surface.grid.nearest(points - cloud.centre, 2 * surface.voxel_size)
        ground = points[surface.ground.members[nearest]].astype(np.float64)
        near = ground[np.argsort(np.linalg.norm(ground, axis=1))[: int(NEAREST * len(ground))]]
        if len(near) >= MIN_POINTS:
            planes.append(_plane(near))
    return np.reshape(planes, (-1, 4))


def height(planes: Array, up: Array) -> tuple[float, float] | None:
    """Return the distance of the planes that face `up`, and its deviation; None if few do."""
    distances = planes[planes[:, :3] @ up > COS_LEVEL, 3]
    if len(distances) < max(3, len(planes) / 5):
        return None
    middle = float(np.median(distances))
    return middle, math.hypot(
        2 * np.median(np.abs(distances - middle)) / len(distances) ** 0.5, FLOOR
    )


def _plane(points: Array) -> Array:
    kept = points
    for _ in range(5):
        centre = kept.mean(axis=0)
        normal = np.linalg.eigh((kept - centre).T @ (kept - centre))[1][:, 0]
        errors = np.abs((points - centre) @ normal)
        kept = points[errors <= 3 * np.median(errors)]
    return np.r_[-normal * np.sign(normal @ centre), abs(normal @ centre)]
