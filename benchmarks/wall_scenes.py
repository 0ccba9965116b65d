"""Seeded scenes of bare planes that all stand at right angles, or are all upright."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.landmark_scenes import Recipe, Scene, random_pose, two_views

LAYOUTS = ("right angles", "upright")
# The level planes: as many as there are walls in one direction, two or one in both views, or none.
LEVELS = ("many", "floor and ceiling", "floor", "none")
LEVEL_ODDS = (0.4, 0.25, 0.25, 0.1)
UNRELATED = 0.2


class Walls(NamedTuple):
    """What a scene is drawn from. `count` and `shared` leave out a floor and a ceiling."""

    layout: str
    levels: str
    count: int
    shared: int
    recipe: Recipe


def random_walls(rng):
    """Return 6 to 40 planes a view, of which none or 30 to 100% are shared."""
    layout, levels = rng.choice(LAYOUTS), rng.choice(LEVELS, p=LEVEL_ODDS)
    count, width = int(rng.integers(6, 41)), rng.uniform(15, 50)
    shared = 0 if rng.random() < UNRELATED else round(count * rng.uniform(0.3, 1))
    recipe = Recipe(
        size=(width, width, width * rng.uniform(0.2, 1)),
        right_angled=1 if layout == "right angles" else rng.uniform(0, 0.8),
        tilt=math.radians(rng.uniform(0.05, 0.3)),
        noise=rng.uniform(0.005, 0.05),
    )
    return Walls(str(layout), str(levels), count, shared, recipe)


def wall_scene(seed, walls=None) -> tuple[Walls, Scene]:
    """Draw one trial. Unrelated views have a floor and a ceiling of the same height, too."""
    rng = np.random.default_rng(seed)
    walls = walls or random_walls(rng)
    _, levels, count, shared, recipe = walls
    heights = [-1.5, rng.uniform(1, 4)][: {"floor": 1, "floor and ceiling": 2}.get(levels, 0)]

    total = 2 * count - shared
    square = rng.random(total) < recipe.right_angled
    yaws = np.where(square, rng.integers(0, 2, total) / 2, rng.random(total)) * math.pi
    normals = np.c_[np.cos(yaws), np.sin(yaws), np.zeros(total)]
    if levels == "many":
        normals[rng.random(total) < recipe.right_angled / 3] = (0, 0, 1)
    normals = np.vstack([np.tile((0, 0, 1), (len(heights), 1)), normals])
    centres = rng.uniform(-0.5, 0.5, normals.shape) * recipe.size
    centres[: len(heights)] = np.outer(heights, (0, 0, 1))

    landmarks = centres, normals, np.ones(len(normals))
    T = random_pose(rng, recipe.travel)
    return walls, two_views("planes", landmarks, shared + len(heights), T, recipe, rng)
