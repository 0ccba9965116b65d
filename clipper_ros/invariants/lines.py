"""Lines, which keep the angle and the distance between them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.invariants.geometry import Geometry
from clipper_ros.invariants.oriented import Oriented


@dataclass(frozen=True)
class Lines(Oriented):
    """Rows of px py pz vx vy vz: any point of the line, best one that was seen, and its direction.

    `sigma` and `epsilon` are for the distance between two lines, in metres.
    """

    sigma: float = 0.15
    epsilon: float = 0.45

    width: ClassVar[int | None] = 6

    def _geometry(self, rows: Array) -> Geometry:
        return Geometry.of(rows[:, :3], rows[:, 3:], along=np.inf)
