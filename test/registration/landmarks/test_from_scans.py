"""From raw scans through their patches to a pose, by `align` alone and inside `register`."""

import numpy as np
import pytest

from benchmarks.landmarks import align_patches, real_group
from benchmarks.pairs import real_pairs
from clipper_ros import register
from clipper_ros.geometry.se3 import apply, pose_gap
from clipper_ros.simulation import street_pair


@pytest.mark.parametrize("features", ["patches", "planes"])
def test_register_works_from_patches_and_from_planes(features):
    source, target, truth = street_pair()
    source = np.vstack([np.full((500, 3), np.nan), source])
    result = register(source, target, features=features)
    assert result.accepted, result.reason
    assert np.less(pose_gap(result.T_target_source, truth), (0.05, 0.005)).all()
    # Each pair is a raw point amid a patch and one amid its partner.
    gaps = np.linalg.norm(
        apply(truth, source[result.pairs[:, 0]]) - target[result.pairs[:, 1]], axis=1
    )
    assert np.isfinite(gaps).all()
    assert np.count_nonzero(gaps < 2) >= 5


def test_clouds_without_patches_are_refused():
    source, target = np.random.default_rng(0).uniform(-10, 10, (2, 3000, 3))
    assert not register(source, target, features="patches").accepted


@pytest.mark.usefixtures("data")
def test_patches_alone_place_the_real_pairs_under_ten_metres():
    pairs = [pair for pair in real_pairs(seed=1) if real_group(pair) == "lidar under 10 m"]
    results = [(pair, align_patches(*pair.clouds())) for pair in pairs]
    accepted = [pair.is_right(found.T_target_source) for pair, found in results if found.accepted]
    assert len(accepted) >= 29
    assert all(accepted)


@pytest.mark.usefixtures("data")
def test_the_patches_of_other_places_are_refused():
    pairs = [pair for pair in real_pairs(seed=1) if pair.group == "unrelated"][::17]
    assert [align_patches(*pair.clouds()).accepted for pair in pairs] == [False] * 6
