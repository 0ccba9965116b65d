"""Two robots' maps of poles, trees and signs, aligned by their class labels and by gravity."""

import numpy as np
from scipy.spatial.transform import Rotation

from clipper_ros import align
from clipper_ros.invariants import Points

rng = np.random.default_rng(1)
HEIGHTS = {"pole": 4.0, "tree": 3.0, "sign": 2.2}
labels = rng.choice(list(HEIGHTS), 100)
objects = np.c_[rng.uniform(0, 120, (100, 2)), [HEIGHTS[label] for label in labels]]

# Each robot maps 60 of the objects, and they share 20. The first has a frame of its own.
turn, shift = Rotation.from_euler("z", 130, degrees=True), np.array([30.0, 50.0, 1.0])
source = turn.inv().apply(objects[:60] - shift) + rng.normal(0, 0.1, (60, 3))
target = objects[40:] + rng.normal(0, 0.1, (60, 3))
source_labels, target_labels = labels[:60], labels[40:]

# An object may be any of its class in the other map.
pairs = np.argwhere(source_labels[:, None] == target_labels)
print("putative pairs:", len(pairs), "of", len(source) * len(target))

# Objects on flat ground fit nearly as well upside down. Each map's vertical rules that out.
up = (0, 0, 1), (0, 0, 1)
result = align(source, target, Points(sigma=0.2, epsilon=0.6), pairs, up=up)
print("accepted:", result.accepted)
print("shared objects:", len(result.pairs))
print("shift:", result.T_target_source[:3, 3].round().tolist())
