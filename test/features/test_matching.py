"""Putative pairs, whose distances are computed in 16 bits."""

import numpy as np
from scipy.spatial.distance import cdist

from clipper_ros.features import matching
from clipper_ros.features.keypoints import Keypoints


def keypoints(rng, count, heights):
    counts = rng.random((count, 60)) ** 40  # a few full bins, so that distances are large
    descriptors = np.sqrt(counts / counts.sum(axis=1, keepdims=True))
    return Keypoints(np.arange(count), np.c_[descriptors, rng.choice(heights, count)].astype("f4"))


def test_each_keypoint_gets_its_nearest_even_when_all_are_as_far_as_can_be():
    rng = np.random.default_rng(0)
    source, target = keypoints(rng, 300, [-9.0]), keypoints(rng, 700, [9.0])
    pairs = matching.propose_pairs(source, target)
    distances = cdist(source.descriptors[:, :60], target.descriptors[:, :60])
    best = np.full(300, np.inf)
    np.minimum.at(best, pairs[:, 0], distances[tuple(pairs.T)])
    assert np.allclose(best, distances.min(axis=1), atol=0.02)
    assert set(pairs[:, 1]) == set(range(700))
