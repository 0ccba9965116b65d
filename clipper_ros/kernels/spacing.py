"""How far apart a raw cloud's points are, and which of them stand alone."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import F32Matrix, F32Vector, compilable, inline, kernel

_FAR = np.float32(np.inf)
# A key holds a cell's three indices in this many bits each, and its level above them.
_BITS = 19
_HALF = 2 ** (_BITS - 1)


def _spacings(columns: Array, queries: Array) -> Array:
    least = np.empty(len(queries), np.float32)
    for q, query in enumerate(queries):
        x, y, z = columns - query[:, None]
        squared = x * x + y * y + z * z
        least[q] = squared.min(where=squared > 0, initial=_FAR)
    return np.sqrt(least)


@kernel(_spacings)
def spacings(columns: F32Matrix, queries: F32Matrix) -> Array:
    """Return the distance from each query to the nearest of the (3, n) points that is elsewhere."""
    least = np.empty(len(queries), np.float32)
    squared = np.empty(columns.shape[1], np.float32)
    # Positive floats sort as their bits do, and only a minimum of integers is vectorised.
    bits = squared.view(np.uint32)
    for q in range(len(queries)):
        x, y, z = queries[q, 0], queries[q, 1], queries[q, 2]
        for k in range(len(squared)):
            dx, dy, dz = columns[0, k] - x, columns[1, k] - y, columns[2, k] - z
            squared[k] = dx * dx + dy * dy + dz * dz
        lowest = np.uint32(0x7F7FFFFF)
        for k in range(len(bits)):
            lowest = min(lowest, np.uint32(bits[k] - np.uint32(1)))  # zero wraps to the top
        bits[0] = lowest + np.uint32(1)
        least[q] = np.sqrt(squared[0])
    return least


@inline
def _key(x: Any, y: Any, z: Any, level: Any) -> Any:
    key = (level << _BITS) + np.int64(np.floor(x)) + _HALF
    key = (key << _BITS) + np.int64(np.floor(y)) + _HALF
    return (key << _BITS) + np.int64(np.floor(z)) + _HALF


def _have_company(points: Array, gaps: Array, least: int) -> Array:
    levels = (gaps.view(np.int32) >> 23).astype(np.int64)
    places = points.T / (levels.astype(np.int32) << 23).view(np.float32)
    keys, counts = np.unique(_key(places[0], places[1], places[2], levels & 63), return_counts=True)
    company = np.zeros(len(points), np.int64)
    for corner in itertools.product((-0.5, 0.5), repeat=3):
        x, y, z = places + np.array(corner, np.float32)[:, None]
        at = np.searchsorted(keys, wanted := _key(x, y, z, levels & 63)) % len(keys)
        company += np.where(keys[at] == wanted, counts[at], 0)
    return company >= least


@kernel(_have_company)
def have_company(points: F32Matrix, gaps: F32Vector, least: int) -> Array:
    """Return which points have `least` points, themselves included, in the eight cells around.

    A point's cells are as wide as its gap, rounded down to a power of two, and hold only points
    whose cells are as wide.
    """
    bits = int(np.log2(len(points) + 1)) + 2
    table = np.zeros(1 << bits, np.int32)  # open addressing: 1 + a cell's number, 0 where free
    keys, counts = np.empty(len(points) + 1, np.int64), np.zeros(len(points) + 1, np.int32)
    exponents = np.empty(len(points), np.int32)
    exponents[:] = gaps.copy().view(np.int32) & 0x7F800000
    widths, cells = exponents.view(np.float32), np.empty(len(points), np.int32)
    count, cell = 0, 0
    for i in range(len(points)):
        x, y, z = points[i, 0] / widths[i], points[i, 1] / widths[i], points[i, 2] / widths[i]
        key = _key(x, y, z, np.int64(exponents[i] >> 23) & 63)
        if cell == 0 or key != keys[cell]:
            slot = _slot(table, keys, key, bits)
            if table[slot] == 0:
                count += 1
                table[slot], keys[count] = count, key
            cell = table[slot]
        cells[i] = cell
        counts[cell] += 1
    result, half = np.ones(len(points), np.bool_), np.float32(0.5)
    for i in range(len(points)):
        if counts[cells[i]] >= least:
            continue
        x, y, z = points[i, 0] / widths[i], points[i, 1] / widths[i], points[i, 2] / widths[i]
        company = 0
        for corner in range(8):
            key = _key(
                x + (half if corner & 1 else -half),
                y + (half if corner & 2 else -half),
                z + (half if corner & 4 else -half),
                np.int64(exponents[i] >> 23) & 63,
            )
            company += counts[table[_slot(table, keys, key, bits)]]
            if company >= least:
                break
        result[i] = company >= least
    return result


@compilable
def _slot(table: Array, keys: Array, key: int, bits: int) -> int:
    """Return where `key` is in the table, or the free slot where it belongs."""
    slot = ((key * 0x2545F4914F6CDD1D) >> (64 - bits)) & (len(table) - 1)
    while table[slot] and keys[table[slot]] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot
