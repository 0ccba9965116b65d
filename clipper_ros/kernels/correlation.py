"""Correlates a few hundred cells of a scan with a map's floor plan, at every place and turn.

`windows` is a flat (side, side, lanes) array: a square of the plan in each lane, so that one
vector instruction serves many places. `offsets[turn]` are where the scan's cells lie in it, seen
from the first of the `rows` × `run` places; the next row of places is `stride` further on.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import I8Vector, I32Matrix, inline, kernel

# So many cells, of at most this magnitude, add up within a byte.
GROUP, LARGEST = 8, 15


def _correlate(
    windows: Array, offsets: Array, rows: int, run: int, stride: int
) -> tuple[Array, Array]:
    starts = len(windows) - (rows - 1) * stride - run + 1
    shifted = np.lib.stride_tricks.as_strided(windows, (starts, rows, run), (1, stride, 1))
    whole = offsets.shape[1] // GROUP * GROUP
    sums = np.array([shifted[cells[:whole]].sum(axis=0, dtype=np.int16) for cells in offsets])
    return sums.max(axis=0), sums.argmax(axis=0).astype(np.int16)


@inline
def _four(offsets: Any, turn: int, first: int, start: int) -> tuple[Any, Any, Any, Any]:
    return (
        np.uint64(start + offsets[turn, first]),
        np.uint64(start + offsets[turn, first + 1]),
        np.uint64(start + offsets[turn, first + 2]),
        np.uint64(start + offsets[turn, first + 3]),
    )


@kernel(_correlate)
def correlate(
    windows: I8Vector, offsets: I32Matrix, rows: int, run: int, stride: int
) -> tuple[Array, Array]:
    """Return the (rows, run) greatest sums over whole groups of cells, and the turn of each."""
    best = np.full((rows, run), -(2**15), np.int16)
    turns, sums = np.zeros((rows, run), np.int16), np.empty(run, np.int16)
    group = np.empty(run, np.int8)
    for row in range(rows):
        for turn in range(len(offsets)):
            sums[:] = 0
            for first in range(0, offsets.shape[1] - GROUP + 1, GROUP):
                a, b, c, d = _four(offsets, turn, first, row * stride)
                e, f, g, h = _four(offsets, turn, first + 4, row * stride)
                for k in range(np.uint64(run)):
                    half = windows[a + k] + windows[b + k] + windows[c + k] + windows[d + k]
                    rest = windows[e + k] + windows[f + k] + windows[g + k] + windows[h + k]
                    group[k] = half + rest  # stored, so that the additions are of bytes
                for k in range(np.uint64(run)):
                    sums[k] += group[k]
            for k in range(np.uint64(run)):
                turns[row, k] = turn if sums[k] > best[row, k] else turns[row, k]
                best[row, k] = max(sums[k], best[row, k])
    return best, turns
