"""Public files, as their own tools wrote them."""

import json

import numpy as np
import pytest

from clipper_ros import read_cloud


def test_every_public_file_has_its_points_and_centroid(data):
    pytest.importorskip("laspy")
    expected = json.loads((data / "formats" / "expected.json").read_text())
    assert len(expected) == 23
    for name, facts in expected.items():
        cloud = read_cloud(data / "formats" / name)
        assert cloud.shape == (facts["finite_points"], 3), name
        np.testing.assert_allclose(cloud.mean(axis=0), facts["centroid"], 0, 1e-6, err_msg=name)
