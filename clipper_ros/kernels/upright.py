"""Cuts the edges that gravity rules out: one landmark is as far above another in either view.

An association is one column: source x y z, target x y z, the height of each, and the square of what
its heights may be off by. That is negative if it can be right with no other.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.mirror import needed_columns
from clipper_ros.kernels.points import length
from clipper_ros.kernels.seam import F32, F32Matrix, U8Matrix, inline, kernel


@inline
def _is_level(a: Array, i: Any, b: Array, j: Any, tilt: Any, scaled: Any) -> Any:
    own = length(a[0, i] - b[0, j], a[1, i] - b[1, j], a[2, i] - b[2, j])
    other = length(a[3, i] - b[3, j], a[4, i] - b[4, j], a[5, i] - b[5, j])
    scale = np.float32(1) + scaled * (other - own) / (own + np.float32(1e-20))
    gap = scale * (a[6, i] - b[6, j]) - (a[7, i] - b[7, j])
    fits = gap * gap <= a[8, i] + b[8, j] + tilt * tilt * other * other
    return fits & (a[8, i] >= 0) & (b[8, j] >= 0)


def _cut_tilted(
    rows: Array, columns: Array, skip: int, out: Array, tilt: float, scaled: float
) -> None:
    whole, settings = slice(None), (np.float32(tilt), np.float32(scaled))
    with np.errstate(over="ignore", invalid="ignore"):
        out *= _is_level(rows[:, :, None], whole, columns, whole, *settings)


@kernel(_cut_tilted)
def cut_tilted(
    rows: F32Matrix, columns: F32Matrix, skip: int, out: U8Matrix, tilt: F32, scaled: F32
) -> None:
    """Clear `out[i, j]` where the heights differ. If `scaled` is 1, the slopes are compared."""
    for i in range(rows.shape[1]):
        for j in needed_columns(skip + i, columns.shape[1]):
            out[i, j] *= _is_level(rows, i, columns, j, tilt, scaled)
