"""The ascent's default start, from the sums of all rows of the weights."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.score import FULL_WEIGHT
from clipper_ros.kernels.seam import F64Vector, I32Vector, compilable, kernel


@compilable
def _raised_degrees(
    support: Array, conflicts: Array, diagonal: Array, power: int
) -> tuple[Array, int]:
    degrees = support / FULL_WEIGHT + diagonal + 1e-9
    degrees /= degrees.max()
    raised = np.ones(len(degrees))
    for _ in range(power):
        raised *= degrees
    return raised, conflicts.sum()


@kernel(_raised_degrees)
def raised_degrees(
    support: I32Vector, conflicts: I32Vector, diagonal: F64Vector, power: int
) -> tuple[Array, int]:
    """Return the degrees, as shares of the largest, to a `power`; and the sum of `conflicts`."""
    return _raised_degrees(support, conflicts, diagonal, power)
