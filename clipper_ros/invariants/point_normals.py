"""Points with normals, which keep their distance and the angles of their normals."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from clipper_ros.arrays import Array
from clipper_ros.invariants.geometry import Geometry
from clipper_ros.invariants.oriented import Oriented


@dataclass(frozen=True)
class PointNormals(Oriented):
    """Rows of x y z nx ny nz. A normal fitted to a few neighbours is rough, as the defaults are."""

    _: KW_ONLY
    sigma_angle: float = 0.12
    epsilon_angle: float = 0.35

    width: ClassVar[int | None] = 6

    def _geometry(self, rows: Array) -> Geometry:
        return Geometry.of(rows[:, :3], rows[:, 3:])
