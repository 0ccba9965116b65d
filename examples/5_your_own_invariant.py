"""An invariant of your own: trees on a flat map, as x y and the diameter of the trunk."""

import numpy as np

from clipper_ros import align, associate
from clipper_ros.invariants import Invariant


class Trees(Invariant):
    def measure(self, a, b):
        """What both views agree on for two trees. This is all that `associate` needs."""
        return np.linalg.norm(a[..., :2] - b[..., :2], axis=-1)

    def similarity(self, source, target):
        """Optional: how alike the two trees of each pair are, from 0 to 1."""
        return np.exp(-0.5 * ((source[:, 2] - target[:, 2]) / 0.05) ** 2)

    def position(self, rows):
        """For `align`: where each tree is in 3D."""
        return np.c_[rows[:, :2], np.zeros(len(rows))]


rng = np.random.default_rng(0)
forest = np.c_[rng.uniform(0, 50, (40, 2)), rng.uniform(0.2, 0.8, 40)]
x, y, diameter = forest[:12].T
seen = np.c_[y - 20, 10 - x, diameter] + rng.normal(0, 0.02, (12, 3))

trees = Trees(sigma=0.15, epsilon=0.4)
print("pairs:", len(associate(seen, forest, trees).pairs))

result = align(seen, forest, trees)
print("accepted:", result.accepted)
print("position on the map:", result.T_target_source[:2, 3].round().tolist())
