"""Upright solids, each of which knows where a ray first meets it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array, dots

Vector: TypeAlias = tuple[float, float, float]
Span: TypeAlias = tuple[Array, Array]
"""The distances at which rays enter and leave a convex region; NaN where they miss it."""


@dataclass(frozen=True)
class Box:
    """A box with edges of `size` metres, turned by `yaw` radians about the vertical."""

    centre: Vector
    size: Vector
    yaw: float = 0.0

    @property
    def reach(self) -> float:
        """The radius of the ball about `centre` that holds the solid."""
        return math.hypot(*self.size) / 2

    def spans(self, origin: Array, rays: Array) -> list[Span]:
        """Return the spans of regions whose intersection is the solid, about its centre."""
        cos, sin = np.cos(self.yaw), np.sin(self.yaw)
        axes = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        edges = zip(axes, self.size, strict=True)
        return [_slab(origin @ axis, rays @ axis, length) for axis, length in edges]


@dataclass(frozen=True)
class Cylinder:
    """A pole or a trunk."""

    centre: Vector
    radius: float
    height: float

    @property
    def reach(self) -> float:
        return math.hypot(self.radius, self.height / 2)

    def spans(self, origin: Array, rays: Array) -> list[Span]:
        disc = _ball(origin[..., :2], rays[:, :2], self.radius)
        return [disc, _slab(origin[..., 2], rays[:, 2], self.height)]


@dataclass(frozen=True)
class Sphere:
    """A tree's crown or a bush."""

    centre: Vector
    radius: float

    @property
    def reach(self) -> float:
        return self.radius

    def spans(self, origin: Array, rays: Array) -> list[Span]:
        return [_ball(origin, rays, self.radius)]


Shape: TypeAlias = Box | Cylinder | Sphere


def first_hits(shape: Shape, origin: Array, rays: Array) -> Array:
    """Return the distance to `shape` along each unit ray; infinite for a miss or from inside.

    There is one `origin`, or one for each ray.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        entries, exits = zip(*shape.spans(origin - shape.centre, rays), strict=True)
        enter, leave = np.max(entries, axis=0), np.min(exits, axis=0)
        return np.where((enter > 0) & (enter <= leave), enter, np.inf)


def _slab(start: Array, slopes: Array, width: float) -> Span:
    """Solve |start + t slope| = width / 2 for t."""
    one, other = (-width / 2 - start) / slopes, (width / 2 - start) / slopes
    return np.minimum(one, other), np.maximum(one, other)


def _ball(start: Array, slopes: Array, radius: float) -> Span:
    """Solve ‖start + t slope‖ = radius for t, in any dimension."""
    square = dots(slopes, slopes)
    middle = -dots(slopes, start) / square
    half = np.sqrt(middle**2 - (dots(start, start) - radius**2) / square)
    return middle - half, middle + half
