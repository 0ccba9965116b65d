"""Two arrays of points, in no order and only partly the same: which is which, and the pose."""

import numpy as np
from scipy.spatial.transform import Rotation

from clipper_ros import align
from clipper_ros.invariants import Points

rng = np.random.default_rng(0)
world = rng.uniform(-10, 10, (45, 3))
turn, shift = Rotation.from_euler("z", 120, degrees=True), np.array([4.0, -2.0, 0.5])

source = world[:30]
target = turn.apply(rng.permutation(world[15:])) + shift + rng.normal(0, 0.01, (30, 3))

result = align(source, target, Points())

print("accepted:", result.accepted)
print("pairs:", len(result.pairs))
print("shift:", result.T_target_source[:3, 3].round(1).tolist())
