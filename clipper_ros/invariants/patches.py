"""Planar patches: planes that also tell roughly where they are, and how large."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from clipper_ros.arrays import Array
from clipper_ros.errors import InputError
from clipper_ros.invariants.geometry import Geometry
from clipper_ros.invariants.oriented import Oriented

# A partial view moves the centroid in the plane: by this many σ, and this share of √area.
DRIFT_SIGMAS, DRIFT_SHARE = 2.5, 0.3
# Occlusion can hide most of a patch, so no difference of area or place rules a pair out.
MIN_SIMILARITY = 0.1


@dataclass(frozen=True)
class Patches(Oriented):
    """Rows of nx ny nz cx cy cz area, as `extract_patches` gives them.

    `sigma` and `epsilon` are for a centroid's distance from the other patch's plane, in metres.
    Within its own plane a centroid may drift much further, the more the larger the patch.
    """

    sigma: float = 0.12
    epsilon: float = 0.36
    _: KW_ONLY
    sigma_angle: float = math.radians(3)
    epsilon_angle: float = math.radians(9)

    width: ClassVar[int | None] = 7
    _axis: ClassVar[slice] = slice(0, 3)
    _scaled: ClassVar[slice] = slice(0, 3)

    def similarity(self, source: Array, target: Array) -> Array:
        """Return how alike the areas are, and the centroids' distances from those of their view."""
        areas = _ratio(source[:, 6], target[:, 6])
        ranges = _ratio(_ranges(source[:, 3:6]), _ranges(target[:, 3:6]))
        return np.asarray(MIN_SIMILARITY + (1 - MIN_SIMILARITY) * np.sqrt(areas * ranges))

    def _rows(self, values: ArrayLike, name: str) -> Array:
        rows = super()._rows(values, name)
        if (negative := rows[:, 6] < 0).any():
            raise InputError(
                f"row {negative.argmax()} of {name} has a negative area; "
                "give rows of nx ny nz cx cy cz area"
            )
        return rows

    def _geometry(self, rows: Array) -> Geometry:
        drift = np.hypot(DRIFT_SIGMAS * self.sigma, DRIFT_SHARE * np.sqrt(rows[:, 6]))
        return Geometry.of(rows[:, 3:6], rows[:, :3], across=drift)


def _ranges(centroids: Array) -> Array:
    """Return each centroid's root mean square distance to all, which no motion changes."""
    squares = ((centroids - centroids.mean(axis=0)) ** 2).sum(axis=1)
    return np.asarray(np.sqrt(squares + squares.mean()))


def _ratio(a: Array, b: Array) -> Array:
    return np.asarray((np.minimum(a, b) + 1e-12) / (np.maximum(a, b) + 1e-12))
