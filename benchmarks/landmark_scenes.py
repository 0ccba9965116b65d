"""Seeded random scenes of patches, planes and lines, seen twice."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from clipper_ros.geometry.se3 import apply, from_parts, pose_gap
from clipper_ros.invariants import Lines, Patches, Planes, PointNormals, Points

MAX_SHIFT, MAX_ANGLE = 0.3, math.radians(1)
# For each kind: its invariant, the landmarks in a view, and how many of them both views see.
KINDS = {
    "patches": (Patches, 60, 30),
    "planes": (Planes, 30, 20),
    "lines": (Lines, 40, 20),
    "points": (Points, 40, 20),
    "point-normals": (PointNormals, 40, 20),
}


@dataclass(frozen=True)
class Recipe:
    """How a scene is drawn. Lengths are in metres, and each noise is per axis and per view."""

    size: tuple = (50, 50, 50)
    right_angled: float = 2 / 3  # the share of axes that lie along x, y or z
    upright: bool = False  # the other axes are level, as the normals of walls are
    tilt: float = math.radians(0.2)
    noise: float = 0.02  # of a point, or of a surface along its normal
    line_noise: float = 0.05
    stretch: float = 10.0  # a view sees a line up to this far from its middle
    drift: float = 0.3
    areas: tuple = (2, 40)
    travel: float = 20.0
    tilt_about_origin: bool = False  # the noise of a plane's normal leaves d as it is


@dataclass(frozen=True)
class Scene:
    """Two views, the (k, 2) rows that are the same landmark, and the pose."""

    source: np.ndarray
    target: np.ndarray
    pairs: np.ndarray
    T_target_source: np.ndarray


def is_right(result, scene):
    """Return whether `result` has the pose of `scene`, accepted or not."""
    if not np.isfinite(result.T_target_source).all():
        return False
    shift, angle = pose_gap(result.T_target_source, scene.T_target_source)
    return shift <= MAX_SHIFT and angle <= MAX_ANGLE


def random_pose(rng, travel):
    """Return any rotation, with up to `travel` along each axis."""
    rotation = Rotation.from_quat(rng.normal(size=4)).as_matrix()
    return from_parts(rotation, rng.uniform(-travel, travel, 3))


def landmark_scene(kind, seed, recipe=None, *, count=None, shared=None, T=None):
    """Draw one trial. With `shared=0` the views are unrelated."""
    rng, recipe = np.random.default_rng(seed), recipe or Recipe()
    count = KINDS[kind][1] if count is None else count
    shared = KINDS[kind][2] if shared is None else shared
    T = random_pose(rng, recipe.travel) if T is None else T

    total = 2 * count - shared
    centres = rng.uniform(-0.5, 0.5, (total, 3)) * recipe.size
    axes = _unit(rng.normal(size=(total, 3)) * (1, 1, not recipe.upright))
    square = rng.random(total) < recipe.right_angled
    axes[square] = np.eye(3)[rng.integers(0, 3, square.sum())]
    areas = rng.uniform(*recipe.areas, total)
    return two_views(kind, (centres, axes, areas), shared, T, recipe, rng)


def two_views(kind, landmarks, shared, T, recipe, rng):
    """See the first `shared` of the (centres, axes, areas) twice, and each of the others once."""
    centres, axes, areas = landmarks
    total, count = len(axes), (len(axes) + shared) // 2
    seen = rng.permutation(count), rng.permutation(np.r_[:shared, count:total]).astype(int)
    source, target = (
        _view(
            kind, apply(pose, centres[rows]), axes[rows] @ pose[:3, :3].T, areas[rows], recipe, rng
        )
        for rows, pose in zip(seen, (np.eye(4), T), strict=True)
    )
    return Scene(source, target, np.argwhere(seen[0][:, None] == seen[1]), T)


def moved(kind, rows, T):
    """Return the landmarks `rows` in the frame that `T` maps them to."""
    if kind == "planes":
        normals = rows[:, :3] @ T[:3, :3].T
        return np.c_[normals, rows[:, 3] - normals @ T[:3, 3]]
    if kind == "patches":
        return np.c_[rows[:, :3] @ T[:3, :3].T, apply(T, rows[:, 3:6]), rows[:, 6]]
    points = apply(T, rows[:, :3])
    return points if kind == "points" else np.c_[points, rows[:, 3:] @ T[:3, :3].T]


def _view(kind, centres, axes, areas, recipe, rng):
    signs = rng.choice([-1, 1], (len(axes), 1))
    tilted = signs * _unit(axes + rng.normal(0, recipe.tilt, axes.shape))
    if kind == "lines":
        points = centres + axes * rng.uniform(-recipe.stretch, recipe.stretch, (len(axes), 1))
        return np.c_[points + rng.normal(0, recipe.line_noise, axes.shape), tilted]
    if kind in ("points", "point-normals"):
        points = centres + rng.normal(0, recipe.noise / 2, axes.shape)
        return points if kind == "points" else np.c_[points, tilted]
    points = centres + axes * rng.normal(0, recipe.noise, (len(axes), 1))
    if kind == "planes":
        pivoted = signs * axes if recipe.tilt_about_origin else tilted
        return np.c_[tilted, -(pivoted * points).sum(axis=1)]
    drift = rng.normal(0, recipe.drift, axes.shape)
    drift -= axes * (drift * axes).sum(axis=1, keepdims=True)
    return np.c_[tilted, points + drift, areas * rng.uniform(0.7, 1, len(axes))]


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
