"""The product of the affinity matrix with u, where nearly all of the ascent's time goes.

It is done in integers, so it is exact: the same in any order, on any number of threads.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import I32Vector, I64Vector, U8Matrix, compilable, kernel

# Amounts must sum to less than this, so that 255 times their sum fits 32 bits.
MAX_TOTAL = 2**23


def _add_rows(weights: Array, rows: Array, amounts: Array) -> Array:
    sums = np.zeros((2, weights.shape[1]))
    for first in range(0, len(rows), 128):
        block, amount = weights[rows[first : first + 128]], amounts[first : first + 128] * 1.0
        sums += amount @ block, amount @ (block == 0)
    return sums.astype(np.int32)


@compilable
def _terms(amount: Any, weight: Any) -> tuple[Any, Any]:
    # The casts keep Numba from widening to 64 bits, which would halve the vector lanes.
    return np.int32(amount * weight), amount if weight == 0 else np.int32(0)


@kernel(_add_rows)
def add_rows(weights: U8Matrix, rows: I64Vector, amounts: I32Vector) -> Array:
    """Return (2, n): the sum of `amounts` times `weights[rows]`, and times where those are 0."""
    sums = np.zeros((2, weights.shape[1]), np.int32)
    support, conflict = sums[0], sums[1]
    last = len(rows) - 1
    # Four rows at a time, so that the sums are loaded and stored a quarter as often.
    for k in range(0, len(rows), 4):
        w0, w1 = weights[rows[k]], weights[rows[min(k + 1, last)]]
        w2, w3 = weights[rows[min(k + 2, last)]], weights[rows[min(k + 3, last)]]
        a0, a1 = amounts[k], np.int32(amounts[k + 1] if k + 1 <= last else 0)
        a2 = np.int32(amounts[k + 2] if k + 2 <= last else 0)
        a3 = np.int32(amounts[k + 3] if k + 3 <= last else 0)
        for j in range(weights.shape[1]):
            s0, c0 = _terms(a0, w0[j])
            s1, c1 = _terms(a1, w1[j])
            s2, c2 = _terms(a2, w2[j])
            s3, c3 = _terms(a3, w3[j])
            support[j] += s0 + s1 + s2 + s3
            conflict[j] += c0 + c1 + c2 + c3
    return sums
