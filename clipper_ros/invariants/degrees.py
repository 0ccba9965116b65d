"""Which associations are better connected than their landmarks' other associations."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.graph.affinity import Affinity
from clipper_ros.kernels.score import FULL_WEIGHT

# A landmark's mean degree is drawn towards that of all, as if by so many more associations.
PRIOR_PAIRS = 4


def excess_degrees(graph: Affinity, pairs: Array) -> Array:
    """Return by how many standard deviations each degree is above what its landmarks predict.

    Among walls at right angles every pair of such walls has a high degree, right or wrong, while
    the right pair of two oblique walls has a low one. Only the excess says something.
    """
    sums = graph.sum_rows(np.arange(graph.size), np.ones(graph.size, np.int32))
    degrees = sums[0] / FULL_WEIGHT + graph.diagonal + 1
    mean = degrees.mean()
    expected = np.full(graph.size, mean)
    for side in pairs.T:
        totals, counts = np.bincount(side, degrees), np.bincount(side)
        expected *= ((totals / mean + PRIOR_PAIRS) / (counts + PRIOR_PAIRS))[side]
    return np.asarray((degrees - expected) / np.sqrt(expected))
