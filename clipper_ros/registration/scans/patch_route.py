"""Poses from the planar patches of two clouds, matched all to all: the paper's LiDAR example."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from clipper_ros.arrays import Array, dots
from clipper_ros.features.patches import Segmentation
from clipper_ros.invariants import Patches, Planes
from clipper_ros.registration.landmarks.chance import by_chance
from clipper_ros.registration.landmarks.fit import Inliers, near
from clipper_ros.registration.landmarks.problem import as_kinds, as_problem
from clipper_ros.registration.landmarks.search import find_hypotheses
from clipper_ros.registration.scans.evidence import Hypothesis

# In voxels, so that a room is matched as a street is: σ of a patch's plane, and of a bare plane's.
PATCH_SIGMA, PLANE_SIGMA = 0.3, 0.7
EPSILON_SIGMAS = 3.0
# Bare planes are those of the largest patches, as only their normals hold across a scene.
MAX_PLANES = 48
PLANE_SIGMA_ANGLE = math.radians(1.5)


class PatchRoute:
    """The consistency graph of all pairs of patches, or of their planes. Neither side is empty."""

    def __init__(
        self,
        source: Segmentation,
        target: Segmentation,
        features: Literal["patches", "planes"],
        voxel_size: float,
    ) -> None:
        self._rows = source.rows, target.rows
        sides = source.patches, target.patches
        if features == "planes":
            sigma, angle = PLANE_SIGMA * voxel_size, PLANE_SIGMA_ANGLE
            invariant: Planes | Patches = Planes(
                sigma,
                EPSILON_SIGMAS * sigma,
                sigma_angle=angle,
                epsilon_angle=EPSILON_SIGMAS * angle,
            )
            sides = _planes(source.patches), _planes(target.patches)
        else:
            invariant = Patches(PATCH_SIGMA * voxel_size, EPSILON_SIGMAS * PATCH_SIGMA * voxel_size)
        self._problem = as_problem(as_kinds(*sides, invariant, None, None))

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Yield poses, the best supported first, and the best mirror image among them."""
        found = find_hypotheses(self._problem, by_chance(self._problem))
        mirror = next((each for each in found if each.mirrors), None)
        for each in found:
            if each is mirror or not each.mirrors:
                yield Hypothesis(self._problem.transform(each.motion), len(each.nodes))

    def inliers(self, T: Array) -> Array:
        """Return the patches that agree with a pose, each as the row of a raw point amid it."""
        problem = self._problem
        fits = near(problem, problem.motion(T), problem.limits)
        pairs = problem.pairs.T[fits.nodes[Inliers(problem, fits)(*fits.residuals(problem))]]
        rows = np.c_[self._rows[0][pairs[:, 0]], self._rows[1][pairs[:, 1]]]
        return np.asarray(rows[np.argsort(rows[:, 0])])


def _planes(patches: Array) -> Array:
    normals, centroids = patches[:MAX_PLANES, :3], patches[:MAX_PLANES, 3:6]
    return np.column_stack([normals, -dots(normals, centroids)])
