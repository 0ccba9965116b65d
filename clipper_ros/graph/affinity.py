"""The affinity matrix M of a consistency graph, kept in bytes or computed on demand."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.mirror import LANES, mirror
from clipper_ros.kernels.product import add_rows
from clipper_ros.kernels.score import FULL_WEIGHT
from clipper_ros.kernels.threads import ENTRIES_WORTH_A_THREAD, in_parallel, shares

# weigh(rows, columns, skip, out) fills the uint8 matrix `out` with the weights of the edges between
# two lists of nodes: 0 for inconsistent (and from a node to itself), up to 255 for a score of 1.
# It may leave `out[i, j]` unset where j < skip + i, which symmetry will fill.
Weigh: TypeAlias = Callable[[Array, Array, int, Array], None]

# Up to this many nodes the weights are stored, in 256 MiB. Past it they are computed when needed.
MAX_STORED_NODES = 16_384
# Entries computed at once where the weights are not stored.
BLOCK_ENTRIES = 2**23
# Entries that NumPy works on at once, so that its temporaries stay in the cache.
CACHED_ENTRIES = 2**16
# A stored entry is read about this many times as fast as one is computed.
READ_SPEEDUP = 8
# How far a score may be above 1 and still count as rounding.
ROUNDING_ERROR = 1e-5


class Affinity:
    """M as its off-diagonal weights and its diagonal of similarities.

    `names` holds what `weigh` calls each node, so a subgraph shares the function of its parent.
    """

    def __init__(self, weigh: Weigh, diagonal: Array, names: Array | None = None) -> None:
        self.size = len(diagonal)
        self.diagonal = diagonal
        self.fits = self.size <= MAX_STORED_NODES
        self._weigh = weigh
        self._names = np.arange(self.size) if names is None else names
        self._stored: Array | None = None

    @property
    def is_stored(self) -> bool:
        """Whether all weights have been computed."""
        return self._stored is not None

    def subgraph(self, nodes: Array) -> Affinity:
        """Return the graph among `nodes`, which it numbers from 0."""
        return Affinity(self._weigh, self.diagonal[nodes], self._names[nodes])

    def cut_by(self, cut: Weigh) -> Affinity:
        """Return the graph whose weights are these, once `cut` has cleared some."""

        def weigh(rows: Array, columns: Array, skip: int, out: Array) -> None:
            self._weigh(rows, columns, skip, out)
            cut(rows, columns, skip, out)

        return Affinity(weigh, self.diagonal, self._names)

    def block(self, rows: Array, columns: Array) -> Array:
        """Return the weights, as bytes, from the nodes `rows` to the nodes `columns`."""
        if self._stored is not None:
            return self._stored.take(rows, axis=0).take(columns, axis=1)
        out = np.empty((len(rows), len(columns)), np.uint8)
        self._weigh(self._names[rows], self._names[columns], -len(rows), out)
        return out

    def scores(self, nodes: Array) -> Array:
        """Return M among `nodes`, with its diagonal, as floats."""
        matrix = self.block(nodes, nodes) / FULL_WEIGHT
        np.fill_diagonal(matrix, self.diagonal[nodes])
        return matrix

    def weights(self) -> Array:
        """Return all the weights of a graph that `fits`, padded to whole vectors of columns."""
        if self._stored is None:
            size = -(-self.size // LANES) * LANES
            names = self._names.take(np.arange(size), mode="clip")
            out = np.empty((size, size), np.uint8)
            if size * size < 2 * ENTRIES_WORTH_A_THREAD:
                self._weigh(names, names, 0, out)
            else:
                parts = _triangle_shares(size)
                in_parallel(lambda at: self._weigh(names[at], names, at.start, out[at]), parts)
            mirror(out.view(np.uint64))
            self._stored = out
        return self._stored

    def sum_rows(self, rows: Array, amounts: Array) -> Array:
        """Return (2, n): `amounts` times those `rows` of the weights, and of `weights == 0`."""
        if self.fits:
            weights = self.weights()
            if len(rows) * self.size < READ_SPEEDUP * ENTRIES_WORTH_A_THREAD:
                return add_rows(weights, rows, amounts)[:, : self.size]
            parts = shares(len(rows), self.size // READ_SPEEDUP)
            sums = in_parallel(lambda part: add_rows(weights, rows[part], amounts[part]), parts)
            return sum(sums[1:], sums[0])[:, : self.size]
        return self.sum_afresh(rows, amounts)

    def sum_afresh(self, rows: Array, amounts: Array) -> Array:
        """Do what `sum_rows` does, without storing the weights."""
        parts = shares(len(rows), self.size)
        sums = in_parallel(lambda part: self._sum_blocks(rows[part], amounts[part]), parts)
        return sum(sums[1:], sums[0])

    def _sum_blocks(self, rows: Array, amounts: Array) -> Array:
        sums = np.zeros((2, self.size), np.int32)
        for part in row_blocks(len(rows), self.size):
            block = self._whole_rows(rows[part])
            sums += add_rows(block, np.arange(len(block)), amounts[part])
        return sums

    def _whole_rows(self, rows: Array) -> Array:
        if self._stored is not None:
            return self._stored[rows, : self.size]
        out = np.empty((len(rows), self.size), np.uint8)
        self._weigh(self._names[rows], self._names, -len(rows), out)
        return out


def row_blocks(rows: int, entries_per_row: int, entries: int = BLOCK_ENTRIES) -> list[slice]:
    """Cut `rows` into slices of about `entries` entries, to bound what is in memory at once."""
    height = max(entries // max(entries_per_row, 1), 1)
    return [slice(first, first + height) for first in range(0, rows, height)]


def _triangle_shares(size: int) -> list[slice]:
    """Cut the rows of an upper triangle into one slice a thread, of equal area."""
    count = len(shares(size, size // 2))
    cuts = [round(size * (1 - (1 - k / count) ** 0.5)) for k in range(count + 1)]
    return [slice(first, last) for first, last in pairwise(cuts)]


def to_bytes(scores: Array) -> Array:
    """Return scores in [0, 1] as weights. A score above 0 stays an edge, however small it is."""
    return np.maximum((scores * np.float32(255) + np.float32(0.5)).astype(np.uint8), scores > 0)
