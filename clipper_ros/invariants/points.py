"""Points, whose distances a rigid motion keeps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import Weigh
from clipper_ros.invariants.base import Invariant, kernel_weigher
from clipper_ros.kernels.points import centred_columns, weigh_points
from clipper_ros.kernels.score import falloff


@dataclass(frozen=True)
class Points(Invariant):
    """Rows of x y z. `sigma` and `epsilon` are in metres; the defaults are the paper's."""

    width: ClassVar[int | None] = 3

    def measure(self, a: Array, b: Array) -> Array:
        """Return the distance between two points."""
        return np.asarray(np.linalg.norm(a - b, axis=-1))

    def _weigher(self, source: Array, target: Array, pairs: Array) -> Weigh:
        if type(self).measure is not Points.measure or source.shape[1] != 3:
            return super()._weigher(source, target, pairs)
        table = np.empty((8, len(pairs)), np.float32)
        for side, points in enumerate((source, target)):
            rows = np.ascontiguousarray(pairs[:, side], np.int64)
            centred_columns(np.ascontiguousarray(points, float), rows, table[3 * side :][:3])
        table[6:8] = landmark_ids(pairs)
        return kernel_weigher(weigh_points, table, falloff(self.sigma, self.binary), self.epsilon)


def landmark_ids(pairs: Array) -> Array:
    """Return (2, n) numbers that float32 holds exactly, equal where pairs share a landmark."""
    if pairs.max() < 2**24:
        return pairs.T
    return np.array([np.unique(side, return_inverse=True)[1] for side in pairs.T])
