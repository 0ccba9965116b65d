"""Poses from putative pairs of keypoints: the densest clique, then those that it leaves over."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.view import View
from clipper_ros.geometry.se3 import fit_rigid
from clipper_ros.graph.affinity import Affinity
from clipper_ros.graph.ascent import ascend
from clipper_ros.graph.rounding import round_by_eigenvalue
from clipper_ros.graph.search import DEGREE_POWER, degree_start
from clipper_ros.invariants import Invariant, PointNormals, Points
from clipper_ros.invariants.association import consistency_graph
from clipper_ros.registration.scans.evidence import Hypothesis

# In voxels: the invariant's tolerances, and the residual up to which a pair supports a pose.
SIGMA, EPSILON, SUPPORT = 0.6, 1.3, 2.0
# In radians. A voxel's normal is rougher than the invariant's default assumes.
SIGMA_ANGLE = 0.2
# A pose also explains the near misses of its pairs, which would only lead back to it.
EXPLAINED = 3.0
# The raw points of a reported pair are within this many voxels of each other.
INLIER = 1.5
MAX_CLIQUES = 24
# A further clique is sought among this many of a seed's neighbours.
NEIGHBOURS = 320
MIN_SUPPORT = 4

_MIRROR = np.array([1.0, 1.0, -1.0])


class KeypointRoute:
    """The consistency graph of putative `pairs`, which are positions in the two surfaces.

    `with_normals` also compares the angles of the normals. That tells apart the many like planes
    of a room, but loses the pairs in foliage.
    """

    def __init__(self, source: View, target: View, pairs: Array, *, with_normals: bool) -> None:
        self._views, self._pairs = (source, target), pairs
        self._voxel = voxel = source.voxel_size
        tolerances = SIGMA * voxel, EPSILON * voxel
        invariant: Invariant = Points(*tolerances)
        if with_normals:
            invariant = PointNormals(*tolerances, sigma_angle=SIGMA_ANGLE)
        # Only the keypoints in a pair are handed on, numbered afresh: a map has many others.
        (own, rows), (other, columns) = (np.unique(side, return_inverse=True) for side in pairs.T)
        sides = [
            view.planes[positions, : invariant.width].astype(np.float64)
            for view, positions in ((source, own), (target, other))
        ]
        self._graph = consistency_graph(sides[0], sides[1], invariant, np.c_[rows, columns])
        # Stored by columns, as NumPy is slow on rows of three.
        self._source = np.asfortranarray(sides[0][rows, :3])
        self._target = np.asfortranarray(sides[1][columns, :3])

    def hypotheses(self) -> Iterator[Hypothesis]:
        """Yield poses, the likeliest first, each from pairs that no earlier one explains."""
        if len(self._pairs) < MIN_SUPPORT:
            return
        promise, _ = degree_start(self._graph)
        clique = round_by_eigenvalue(self._graph, ascend(self._graph, promise))
        # Distances survive a mirror, so the densest clique may be of a mirror image.
        T = self._fit(clique, _MIRROR)[0] @ np.diag([*_MIRROR, 1])
        if (support := self.support(T)) > self.support(self._fit(clique)[0]):
            yield Hypothesis(T, support)
        for _ in range(MAX_CLIQUES):
            T, residuals = self._fit(clique)
            promise[clique] = promise[residuals < EXPLAINED] = 0
            if (support := int((residuals < SUPPORT).sum())) >= MIN_SUPPORT:
                yield Hypothesis(T, support)
            # Pairs that agree with most of a clique lead to its variants, as along a wall.
            conflicts = self._graph.sum_rows(clique, np.ones(len(clique), np.int32))[1]
            promise *= (conflicts / len(clique)) ** DEGREE_POWER
            if not promise.any():
                return
            clique = _next_clique(self._graph, promise)

    def support(self, T: Array) -> int:
        """Return how many putative pairs agree with a pose."""
        return int((_gaps(T, self._source, self._target) < SUPPORT * self._voxel).sum())

    def inliers(self, T: Array) -> Array:
        """Return the pairs whose raw points agree with a pose, as rows of the caller's clouds."""
        source, target = self._views
        rows = np.c_[source.surface.rows[self._pairs[:, 0]], target.surface.rows[self._pairs[:, 1]]]
        gaps = _gaps(T, source.raw_points(rows[:, 0]), target.raw_points(rows[:, 1]))
        rows = rows[
            np.argsort(gaps, kind="stable")[: np.count_nonzero(gaps < INLIER * self._voxel)]
        ]
        for side in (1, 0):  # of pairs that share a point, the closest stays
            rows = rows[np.sort(np.unique(rows[:, side], return_index=True)[1])]
        return rows[np.argsort(rows[:, 0])]

    def _fit(self, clique: Array, flip: Array | float = 1.0) -> tuple[Array, Array]:
        """Return the pose of a clique, fitted again to all its support, and residuals in voxels."""
        source, members = self._source * flip, clique
        for _ in range(2):
            T = fit_rigid(source[members], self._target[members])
            residuals = _gaps(T, source, self._target) / self._voxel
            members = np.flatnonzero(residuals < SUPPORT)
            if len(members) < MIN_SUPPORT:
                break
        return T, residuals


def _gaps(T: Array, source: Array, target: Array) -> Array:
    errors = T[:3, :3] @ source.T - target.T + T[:3, 3:]
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", errors, errors)))


def _next_clique(graph: Affinity, promise: Array) -> Array:
    """Return the clique around the most promising node, which is then no longer promising."""
    seed = promise.argmax()
    closeness = graph.weights()[seed, : graph.size] * promise
    promise[seed] = 0
    nodes = np.flatnonzero(closeness)
    nodes = np.r_[seed, nodes[np.argsort(-closeness[nodes], kind="stable")[: NEIGHBOURS - 1]]]
    part = graph.subgraph(nodes)
    return nodes[round_by_eigenvalue(part, ascend(part, degree_start(part)[0]))]
