"""Planes, which keep the angle between them and, where they are parallel, the gap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import Affinity
from clipper_ros.invariants.degrees import excess_degrees
from clipper_ros.invariants.geometry import Geometry
from clipper_ros.invariants.oriented import Oriented


@dataclass(frozen=True)
class Planes(Oriented):
    """Rows of nx ny nz d, with n·x + d = 0. `sigma` and `epsilon` are for gaps, in metres.

    A plane does not say where it was seen, so its tilt counts as noise of the gap. That is why
    the defaults are wider than those of `Patches`.
    """

    sigma: float = 0.25
    epsilon: float = 0.75

    width: ClassVar[int | None] = 4
    _axis: ClassVar[slice] = slice(0, 3)
    _scaled: ClassVar[slice] = slice(0, 4)

    def _geometry(self, rows: Array) -> Geometry:
        return Geometry.of(-rows[:, 3:] * rows[:, :3], rows[:, :3], across=np.inf)

    def _starts(self, graph: Affinity, pairs: Array) -> list[Array | None]:
        """Walls at right angles have the highest degrees, right or wrong; so try the excess too."""
        return [None, np.maximum(excess_degrees(graph, pairs), 0.1) ** 3]
