"""Points at an unknown scale, as from one camera, with putative pairs that are mostly wrong."""

import numpy as np
from scipy.spatial.transform import Rotation

from clipper_ros import align
from clipper_ros.invariants import ScaledPoints

rng = np.random.default_rng(0)
source = rng.uniform(-1, 1, (200, 3))
target = 2.5 * Rotation.from_rotvec([0.4, -1.0, 2.0]).apply(source) + np.array([3.0, 0.0, 1.0])
target += rng.normal(0, 0.01, target.shape)

# Source row, target row. The first 40 are right.
pairs = np.c_[np.arange(200), np.r_[:40, np.roll(np.arange(40, 200), 1)]]

result = align(source, target, ScaledPoints(), pairs)

print("accepted:", result.accepted)
print("pairs:", len(result.pairs))
print(f"scale: {result.scale:.2f}")
