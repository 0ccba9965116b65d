"""The paper's Bunny protocol (its section VI-B)."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.data import data_path
from clipper_ros import read_cloud

# Outlier ratio: precision and recall in the CLIPPER column of the paper's Table I.
TABLE_I = {
    0.0: (1.00, 0.96),
    0.70: (1.00, 0.97),
    0.80: (1.00, 0.97),
    0.90: (1.00, 0.98),
    0.95: (0.98, 0.99),
    0.97: (0.93, 1.00),
    0.99: (0.71, 0.98),
}


@dataclass(frozen=True)
class Problem:
    """Two views and putative pairs. Source row i truly is target row i."""

    source: np.ndarray
    target: np.ndarray
    pairs: np.ndarray
    T_target_source: np.ndarray

    def precision_recall(self, found):
        """Return the precision and the recall of the (k, 2) pairs `found`."""
        right = np.count_nonzero(found[:, 0] == found[:, 1])
        return right / max(len(found), 1), right / np.sum(self.pairs[:, 0] == self.pairs[:, 1])


@functools.cache
def model():
    """Return the Bunny, scaled to fit a cube of 1 m."""
    points = read_cloud(data_path("bun10k.ply")).astype(float)
    return (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()


def bunny_problem(associations, outlier_ratio, seed, scale=1.0):
    """Draw one trial: 1,000 points (or one an inlier), ±1 cm of noise and 200 of clutter."""
    rng = np.random.default_rng(seed)
    inliers = round(associations * (1 - outlier_ratio))
    if inliers <= len(model()):
        source = rng.choice(model(), max(1000, inliers), replace=False)
    else:  # more than the model has: its points are drawn again, and scattered
        source = rng.choice(model(), inliers) + rng.normal(0, 0.01, (inliers, 3))
    clutter = rng.normal(size=(200, 3))
    clutter *= rng.random((200, 1)) ** (1 / 3) / np.linalg.norm(clutter, axis=1, keepdims=True)
    T = np.eye(4)
    T[:3, :3], T[:3, 3] = Rotation.from_quat(rng.normal(size=4)).as_matrix(), rng.uniform(-5, 5, 3)
    seen = np.vstack([source + rng.uniform(-0.01, 0.01, source.shape), clutter])
    target = scale * seen @ T[:3, :3].T + T[:3, 3]

    right = rng.choice(len(source), inliers, replace=False)
    drawn = rng.choice(len(source) * (len(target) - 1), associations - inliers, replace=False)
    rows, others = np.divmod(drawn, len(target) - 1)
    pairs = np.vstack([np.c_[right, right], np.c_[rows, others + (others >= rows)]])
    return Problem(source, target, rng.permutation(pairs), T)
