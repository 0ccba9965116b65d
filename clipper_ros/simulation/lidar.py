"""LiDAR models: where the beams point, how far they reach and how noisy they are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from clipper_ros.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Lidar:
    """A sensor that looks along x, with z up.

    Attributes:
        beams, columns: the rays of one frame, in elevation and in azimuth.
        elevation_deg: of the lowest and the highest beam.
        azimuth_deg: the width of the field of view.
        max_range: in metres.
        range_noise: standard deviation along the ray, in metres.
        repeats: whether every frame has the same rays. If not, frames add up to a denser cloud.
    """

    beams: int = 32
    columns: int = 1024
    elevation_deg: tuple[float, float] = (-22.5, 22.5)
    azimuth_deg: float = 360.0
    max_range: float = 80.0
    range_noise: float = 0.02
    repeats: bool = True

    def rays(self, rng: np.random.Generator) -> Array:
        """Return the unit directions of one frame, beam after beam."""
        cells = np.indices((self.beams, self.columns), dtype=float).reshape(2, -1)
        if not self.repeats:
            cells += rng.uniform(-0.5, 0.5, cells.shape)
        low, high = np.radians(self.elevation_deg)
        elevation = low + (high - low) * cells[0] / max(self.beams - 1, 1)
        azimuth = np.radians(self.azimuth_deg) * ((cells[1] + 0.5) / self.columns - 0.5)
        level = np.cos(elevation)
        return np.column_stack(
            [level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
        )


SPINNING_16 = Lidar(beams=16, columns=900, elevation_deg=(-15.0, 15.0))
SPINNING_32 = Lidar()
SPINNING_64 = Lidar(beams=64, columns=2048, elevation_deg=(-24.8, 2.0), max_range=120.0)
SOLID_STATE = Lidar(
    beams=100, columns=100, elevation_deg=(-35.0, 35.0), azimuth_deg=70.0, repeats=False
)
