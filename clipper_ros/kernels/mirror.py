"""Symmetry: only the upper triangle of the weights is computed, and copied to the lower."""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import U64Matrix, inline, kernel

# Loops over columns start and end at multiples of this, so that no scalar remainder is left.
LANES = 16


@inline
def needed_columns(skip: int, count: int) -> range:
    """Return the columns of a row that may skip `skip` of `count`.

    They are unsigned, because Numba's check for a negative index stops a loop from vectorising.
    """
    return range(np.uint64(max(skip // LANES * LANES, 0)), np.uint64(count))


def _mirror(out: Array) -> None:
    matrix = out.view(np.uint8)
    for first in range(LANES, len(matrix), LANES):
        matrix[first : first + LANES, :first] = matrix[:first, first : first + LANES].T


@inline
def _swap(upper: Any, lower: Any, bits: int, mask: int) -> tuple[Any, Any]:
    """Exchange the bits `mask` of `lower` with those `bits` higher in `upper`."""
    change = ((upper >> np.uint64(bits)) ^ lower) & np.uint64(mask)
    return upper ^ (change << np.uint64(bits)), lower ^ change


@inline
def _transpose_fours(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """Transpose the two 4×4 blocks of bytes that lie side by side in four words."""
    a, b = _swap(a, b, 8, 0x00FF00FF00FF00FF)
    c, d = _swap(c, d, 8, 0x00FF00FF00FF00FF)
    a, c = _swap(a, c, 16, 0x0000FFFF0000FFFF)
    b, d = _swap(b, d, 16, 0x0000FFFF0000FFFF)
    return a, b, c, d


@kernel(_mirror)
def mirror(out: U64Matrix) -> None:
    """Fill a square matrix of bytes, seen as words, below its diagonal blocks of LANES².

    Eight words are an 8×8 tile, which three rounds of swaps transpose.
    """
    tiles = out.shape[1]
    for band in range(0, tiles, 8):  # eight tiles fill a cache line
        for j in range(band, tiles):
            for i in range(band, min(band + 8, j)):
                r, c = 8 * i, 8 * j
                top = _transpose_fours(out[r, j], out[r + 1, j], out[r + 2, j], out[r + 3, j])
                low = _transpose_fours(out[r + 4, j], out[r + 5, j], out[r + 6, j], out[r + 7, j])
                for k in range(4):
                    out[c + k, i], out[c + k + 4, i] = _swap(top[k], low[k], 32, 0xFFFFFFFF)
