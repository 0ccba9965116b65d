"""The maximum clique by branch and bound, with a greedy colouring as the bound, as in PMC.

PMC is not on PyPI, and cliquematch's exact search does not finish on these dense graphs.
"""

import threading

import numpy as np
from numba import njit
from numba.cpython.unsafe.numbers import trailing_zeros

ONE = np.uint64(1)


def maximum_clique(adjacent, known, seconds):
    """Return a clique no smaller than `known`, and whether it was proven largest in `seconds`."""
    order = _cores_first(adjacent)
    best = np.zeros(len(order) + 1, np.int64)  # its size, then its nodes
    best[0] = len(known)
    rows, everyone = _bits(adjacent[np.ix_(order, order)]), _bits(np.ones(len(order), bool))
    stop = np.zeros(1, bool)
    timer = threading.Timer(seconds, stop.fill, [True])
    timer.start()
    _branch(rows, everyone, np.empty(len(order), np.int64), 0, best, stop)
    timer.cancel()
    return order[best[1 : best[0] + 1]] if best[0] > len(known) else known, not stop[0]


def _cores_first(adjacent):
    """Return the nodes in the reverse of the order in which peeling by least degree takes them."""
    degrees, peeled = adjacent.sum(axis=1).astype(float), []
    for _ in adjacent:
        peeled.append(node := int(np.argmin(degrees)))
        degrees -= adjacent[node]
        degrees[node] = np.inf
    return np.array(peeled[::-1])


def _bits(flags):
    padding = [(0, 0)] * (flags.ndim - 1) + [(0, -flags.shape[-1] % 64)]
    packed = np.packbits(np.pad(flags, padding), axis=-1, bitorder="little")
    return np.ascontiguousarray(packed).view("<u8")


@njit(nogil=True)
def _colour(rows, candidates):
    """Return the candidates by rising colour. No clique has two nodes of one colour."""
    coloured = np.empty((len(rows), 2), np.int32)
    left, free = candidates.copy(), candidates.copy()
    count = colour = 0
    while left.any():
        colour += 1
        for word in range(len(free)):
            free[word] = left[word]
        for word in range(len(free)):
            while free[word]:
                bit = trailing_zeros(free[word])
                node = 64 * word + np.int64(bit)
                left[word] ^= ONE << bit
                free[word] ^= ONE << bit
                for later in range(word, len(free)):
                    free[later] &= ~rows[node, later]
                coloured[count, 0], coloured[count, 1] = node, colour
                count += 1
    return coloured[:count]


@njit("void(uint64[:, ::1], uint64[::1], int64[::1], int64, int64[::1], boolean[::1])", nogil=True)
def _branch(rows, candidates, clique, size, best, stop):
    if size > best[0]:
        best[0] = size
        best[1 : size + 1] = clique[:size]
    coloured = _colour(rows, candidates)
    for at in range(len(coloured) - 1, -1, -1):
        node = coloured[at, 0]
        if size + coloured[at, 1] <= best[0] or stop[0]:
            return
        clique[size] = node
        _branch(rows, candidates & rows[node], clique, size + 1, best, stop)
        candidates[node // 64] ^= ONE << np.uint64(node % 64)
