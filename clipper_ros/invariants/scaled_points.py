"""Points at an unknown scale, whose triangles keep the ratios of their sides."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import CACHED_ENTRIES, Weigh, row_blocks, to_bytes
from clipper_ros.invariants.base import Invariant, Tolerance
from clipper_ros.invariants.geometry import Geometry, centred
from clipper_ros.kernels.score import falloff
from clipper_ros.kernels.triangles import sum_triangles

# The sum over all third corners costs n³. It is taken in full on a sample of associations, and
# the best supported of those then serve as the third corners for every edge.
SAMPLE, APEXES = 640, 64
# An edge with less than this share of the best edge's support is inconsistent.
MIN_SUPPORT = 0.25
# A tolerance for shares of a perimeter, times this many radii of the cloud, is one for a point.
PERIMETER_RADII = 6.0


@dataclass(frozen=True)
class ScaledPoints(Invariant):
    """Rows of x y z, where the two views may differ in scale. `align` returns that scale.

    Three associations agree if each side of their triangle is the same share of its perimeter in
    both views; `sigma` and `epsilon` are for that share. The weight of an edge is the sum over the
    triangles on it, against that of the best edge.
    """

    sigma: float = 0.008
    epsilon: float = 0.02

    width: ClassVar[int | None] = 3

    def _tolerance(self, target: Array) -> Tolerance:
        size = PERIMETER_RADII * (centred(Geometry.of(target)).radius or 1.0)
        return Tolerance(self.sigma * size, self.epsilon * size, self.binary)

    def _weigher(self, source: Array, target: Array, pairs: Array) -> Weigh:
        if type(self).measure is not Invariant.measure:
            return super()._weigher(source, target, pairs)
        views = centred(Geometry.of(source)), centred(Geometry.of(target))
        a, b = (
            (view.landmarks.anchors[rows] / (view.radius or 1.0)).astype(np.float32)
            for view, rows in zip(views, pairs.T, strict=True)
        )

        def legs(apexes: Array, nodes: Array) -> Array:
            sides = _distances(a[apexes], a[nodes]), _distances(b[apexes], b[nodes])
            return np.stack(sides, axis=1).reshape(-1, len(nodes))

        def support(rows: Array, columns: Array, row_legs: Array, column_legs: Array) -> Array:
            sides = _distances(a[rows], a[columns]), _distances(b[rows], b[columns])
            score = falloff(self.sigma, self.binary), self.epsilon
            return sum_triangles(*sides, row_legs, column_legs, *score)

        sample = np.random.RandomState(0).permutation(len(pairs))[:SAMPLE]
        sums = support(sample, sample, *[legs(sample, sample)] * 2).astype(np.float64)
        apexes = sample[np.argsort(-(sums**4).sum(axis=1), kind="stable")[:APEXES]]
        best = max(support(apexes, apexes, *[legs(apexes, apexes)] * 2).max(), 1)

        def weigh(rows: Array, columns: Array, _: int, out: Array) -> None:
            column_legs = legs(apexes, columns)
            for part in row_blocks(len(rows), len(columns), CACHED_ENTRIES):
                share = support(rows[part], columns, legs(apexes, rows[part]), column_legs) / best
                score = 1.0 if self.binary else np.minimum(share, 1)
                out[part] = to_bytes(np.where(share >= MIN_SUPPORT, score, 0))

        return weigh


def _distances(a: Array, b: Array) -> Array:
    """Return all distances from `a` to `b`, with NaN for none: a shared point makes no triangle."""
    with np.errstate(over="ignore"):
        squares = sum((a[:, k, None] - b[:, k]) ** 2 for k in range(3))
    return np.asarray(np.sqrt(np.where(squares > 0, squares, np.float32(np.nan))))
