"""Small cliques around many seeds, each grown greedily. A pose will find the rest of each."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.kernels.seam import I64Vector, U8Matrix, compilable, kernel

# A clique is grown among so many of its seed's closest neighbours.
MAX_NEIGHBOURS = 128


@compilable
def _closest(row: Array) -> Array:
    neighbours = np.flatnonzero(row)
    if len(neighbours) > MAX_NEIGHBOURS:
        at_least = np.cumsum(np.bincount(row[neighbours])[::-1])
        last = len(at_least) - 1 - np.searchsorted(at_least, MAX_NEIGHBOURS)
        closer, tied = neighbours[row[neighbours] > last], neighbours[row[neighbours] == last]
        neighbours = np.concatenate((closer, tied[: MAX_NEIGHBOURS - len(closer)]))
    return neighbours


def _grow_cliques(weights: Array, seeds: Array, count: int, size: int) -> Array:
    cliques: list[Array] = []
    is_used = np.zeros(len(weights), bool)
    for seed in seeds:
        if len(cliques) < count and not is_used[seed]:
            clique, rest = [seed], _closest(weights[seed])
            while len(rest) and len(clique) < size:
                degrees = weights[np.ix_(rest, rest)].sum(axis=1) + weights[seed, rest]
                clique.append(rest[(degrees * weights[clique[-1], rest]).argmax()])
                rest = rest[weights[clique[-1], rest] > 0]
            is_used[clique] = True
            cliques.append(np.r_[clique, [-1] * (size - len(clique))])
    return np.array(cliques, np.int64).reshape(-1, size)


@kernel(_grow_cliques)
def grow_cliques(weights: U8Matrix, seeds: I64Vector, count: int, size: int) -> Array:
    """Return up to `count` cliques of up to `size` nodes, filled up with -1.

    Seeds that are in an earlier clique are passed over. Each step takes the candidate that is best
    connected to the other candidates, and to the last node.
    """
    cliques, found = np.full((count, size), -1), 0
    is_used = np.zeros(len(weights), np.bool_)
    for seed in seeds:
        if found == count or is_used[seed]:
            continue
        rest, last = _closest(weights[seed]).astype(np.uint32), seed
        left = len(rest)
        for member in range(size):
            cliques[found, member], is_used[last] = last, True
            if left == 0:
                break
            best, most = 0, -1
            for i in range(left):
                row, degree = weights[rest[i]], np.int64(weights[seed, rest[i]])
                for j in range(left):
                    degree += row[rest[j]]
                if degree * weights[last, rest[i]] > most:
                    best, most = i, degree * weights[last, rest[i]]
            last, kept = np.int64(rest[best]), 0
            for j in range(left):
                rest[kept] = rest[j]
                kept += weights[last, rest[j]] > 0
            left = kept
        found += 1
    return cliques[:found]
