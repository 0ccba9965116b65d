"""Planes and lines: a refusal, and two ways to resolve it."""

import numpy as np
from scipy.spatial.transform import Rotation

from clipper_ros import align
from clipper_ros.invariants import Lines, Planes

turn, shift = Rotation.from_euler("z", 70, degrees=True), np.array([1.0, 2.0, 0.0])

# Two walls and the floor, as nx ny nz d, and two poles, as px py pz vx vy vz.
walls = np.array([[1, 0, 0, -8], [0, 1, 0, -5], [0, 0, 1, 1.5]])
poles = np.array([[2, 1, 0, 0, 0, 1], [-4, 3, 0, 0, 0, 1]])

normals = turn.apply(walls[:, :3])
moved_walls = np.c_[normals, walls[:, 3] - normals @ shift]
moved_poles = np.c_[turn.apply(poles[:, :3]) + shift, turn.apply(poles[:, 3:])]

# Three planes at right angles fit in 24 ways.
print("walls:", align(walls, moved_walls, Planes()).reason)

guess = np.eye(4)
guess[:3, :3] = Rotation.from_euler("z", 90, degrees=True).as_matrix()
result = align(walls, moved_walls, Planes(), guess=guess)
print("walls and a guess:", result.accepted, result.T_target_source[:2, 3].round(1).tolist())

result = align([walls, poles], [moved_walls, moved_poles], [Planes(), Lines()])
print("walls and poles:", result.accepted, result.T_target_source[:2, 3].round(1).tolist())
print("the kind of each pair:", result.kinds.tolist())
