import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.landmark_scenes import moved, random_pose
from clipper_ros import InputError, extract_patches
from clipper_ros.features.patches import MAX_PATCHES
from clipper_ros.geometry.se3 import apply

# Normal, centroid and area, of the rectangles whose sides are below.
CORNER = np.array([[0, 0, 1, 5, 4, -2, 80], [-1, 0, 0, 10, 4, 0, 32], [0, -1, 0, 5, 8, 0, 40]])
SIDES = np.array([[10, 8, 0], [0, 8, 4], [10, 0, 4]])


def corner_cloud(rng):
    faces = [
        row[3:6] + rng.uniform(-0.5, 0.5, (200 * row[6], 3)) * sides
        for row, sides in zip(CORNER, SIDES, strict=True)
    ]
    return np.vstack(faces) + rng.normal(0, 0.01, (200 * CORNER[:, 6].sum(), 3))


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0, 5e6]))
def test_a_corner_gives_its_three_faces_whichever_way_is_up(seed, travel):
    rng = np.random.default_rng(seed)
    T = random_pose(rng, travel)
    found = extract_patches(apply(T, corner_cloud(rng)))[:3]
    found, expected = found[np.argsort(found[:, 6])], moved("patches", CORNER[[1, 2, 0]], T)
    assert np.abs((found[:, :3] * expected[:, :3]).sum(axis=1)).min() > np.cos(0.005)
    assert np.linalg.norm(found[:, 3:6] - expected[:, 3:6], axis=1).max() < 0.25
    assert found[:, 6] == pytest.approx(expected[:, 6], rel=0.15)
    assert ((found[:, :3] * found[:, 3:6]).sum(axis=1) < 0).all()  # they face the origin


def test_invalid_rows_and_further_columns_change_nothing():
    cloud = corner_cloud(np.random.default_rng(0))
    raw = np.vstack([cloud, [[np.nan, 1, 1], [np.inf, 1, 1], [0, 0, 0]]])
    assert np.array_equal(extract_patches(np.c_[raw, raw[:, 0]]), extract_patches(cloud))


def test_only_the_largest_of_many_patches_are_kept():
    rng = np.random.default_rng(0)
    corners = np.indices((6, 6, 6)).reshape(3, -1).T[:, None] * 4.0
    tiles = corners + rng.random((216, 400, 3)) * (2, 2, 0)
    assert extract_patches(tiles.reshape(-1, 3)).shape == (MAX_PATCHES, 7)


@pytest.mark.parametrize(
    "cloud", [[], np.ones((1, 3)), np.ones((99, 3)), np.outer(np.arange(500), [1, 2, 3])]
)
def test_a_cloud_without_a_plane_has_no_patches(cloud):
    assert extract_patches(cloud).shape == (0, 7)


def test_a_malformed_cloud_names_its_cause():
    with pytest.raises(InputError, match=r"\(n, 3\)"):
        extract_patches(np.ones((9, 2)))
