"""Putative pairs of keypoints, by the likeness of their descriptors."""

from __future__ import annotations

import numpy as np

from clipper_ros.arrays import Array
from clipper_ros.features.keypoints import Keypoints
from clipper_ros.kernels.matching import INDEX_BITS, MOST, nearest_both_ways
from clipper_ros.kernels.threads import in_parallel

MAX_PAIRS = 3000
# A descriptor of length 1 is scaled by this and rounded. With its further entry within these
# bounds, no squared distance is over `MOST`.
RESOLUTION, BOUNDS = 127, (-0.2, 1.18)
# Target descriptors compared at once: they stay in the cache.
TILE = 512


def propose_pairs(source: Keypoints, target: Keypoints) -> Array:
    """Return (k, 2) positions in the two surfaces: each keypoint with the most alike one.

    Where there are too many, mutual neighbours go first, then the most alike.
    """
    if len(source.positions) == 0 or len(target.positions) == 0:
        return np.empty((0, 2), np.int64)
    forward_keys, backward_keys = _nearest(_whole(source.descriptors), _whole(target.descriptors))
    forward, backward = forward_keys % 2**INDEX_BITS, backward_keys % 2**INDEX_BITS
    sources, targets = np.arange(len(forward)), np.arange(len(backward))
    extra = forward[backward] != targets
    pairs = np.r_[np.c_[sources, forward], np.c_[backward, targets][extra]]
    one_sided = np.r_[backward[forward] != sources, extra[extra]]
    best = pairs[np.lexsort((np.r_[forward_keys, backward_keys[extra]], one_sided))[:MAX_PAIRS]]
    return np.c_[source.positions[best[:, 0]], target.positions[best[:, 1]]]


def _whole(descriptors: Array) -> Array:
    whole = np.rint(np.clip(descriptors, *BOUNDS) * np.float32(RESOLUTION)).astype(np.int16)
    return np.pad(whole, ((0, 0), (0, -whole.shape[1] % 4)))


def _nearest(source: Array, target: Array) -> tuple[Array, Array]:
    def against(first: int) -> tuple[Array, Array]:
        columns, starts = target[first : first + TILE].T.copy(), np.arange(0, len(source), MOST)
        parts = (nearest_both_ways(source[start : start + MOST], columns) for start in starts)
        forward, backward = zip(*parts, strict=True)
        return np.concatenate(forward) + first, (backward + starts[:, None]).min(axis=0)

    forward, backward = zip(*in_parallel(against, range(0, len(target), TILE)), strict=True)
    return np.min(forward, axis=0), np.concatenate(backward)
