"""Results as JSON, as text and as a picture."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.ndimage import binary_dilation

from clipper_ros import Registration
from clipper_ros.report.before_after import plot_patches, plot_registration
from clipper_ros.report.registration import describe, describe_pose, registration_to_json
from clipper_ros.simulation import pose

POSE = pose(1, 2, 3, roll=0.1, pitch=-0.2, yaw=3)
ACCEPTED = Registration(
    accepted=np.True_, reason="", T_target_source=POSE, pairs=np.array([[0, 1], [2, 3]])
)
REFUSED = Registration(accepted=False, reason="no_match: $x^$", evidence={"margin": np.inf})


def test_json_is_strict_and_has_the_names_of_the_fields():
    stored = json.loads(registration_to_json(REFUSED), parse_constant=pytest.fail)
    assert list(stored) == ["format_version", *(f.name for f in dataclasses.fields(Registration))]
    assert stored["T_target_source"] == [[None] * 4] * 4
    assert stored["evidence"] == {"margin": None}


def test_text_gives_the_verdict_and_the_angles():
    assert "x y z 1.000 2.000 3.000 m, roll pitch yaw 5.73 -11.46 171.89 deg" in describe(ACCEPTED)
    assert describe(REFUSED).startswith("refused: no_match")
    assert describe_pose(pose(pitch=np.pi / 2, yaw=1)).endswith(" 0.00 90.00 57.30 deg")


def panels(path):
    """Return, for the left and the right half, the masks of orange and of blue pixels."""
    red, _, blue = np.moveaxis(pytest.importorskip("matplotlib.image").imread(path)[..., :3], 2, 0)
    return np.array_split(np.array([red - blue > 0.4, blue - red > 0.4]), 2, axis=2)


def test_the_two_sides_coincide_in_the_picture_only_after(tmp_path):
    pytest.importorskip("matplotlib")
    source = np.random.default_rng(0).uniform(-20, 20, (40, 3)) * (1, 1, 0.1)
    T = pose(5e5, 5e6) @ POSE
    target = np.vstack([source @ T[:3, :3].T + T[:3, 3], [np.nan] * 3])
    result = dataclasses.replace(ACCEPTED, T_target_source=T)
    plot_registration(source, target, result, tmp_path / "pair.png")
    before, after = (
        binary_dilation(blue, iterations=4)[orange].mean()
        for orange, blue in panels(tmp_path / "pair.png")
    )
    assert before < 0.4
    assert after > 0.95


def test_matched_patches_coincide_only_after_and_the_others_are_grey(tmp_path):
    pytest.importorskip("matplotlib")
    rng = np.random.default_rng(0)
    normals, centroids = rng.normal(size=(8, 3)), rng.uniform(-20, 20, (8, 3)) * (1, 1, 0.1)
    source = np.c_[normals, centroids, np.full(8, 25)]
    target = np.c_[normals @ POSE[:3, :3].T, centroids @ POSE[:3, :3].T + POSE[:3, 3], source[:, 6]]
    result = dataclasses.replace(ACCEPTED, pairs=np.c_[:6, :6])
    plot_patches(source, target, result, tmp_path / "pair.png")
    before, after = (
        binary_dilation(orange, iterations=3)[blue].mean()
        for orange, blue in panels(tmp_path / "pair.png")
    )
    assert before < 0.5
    assert after > 0.9
    for rows in (source, source[:0], source * (1, 1, 1, 1, 1, 1, 0)):
        plot_patches(rows, target, REFUSED, tmp_path / "refused.png")
        assert not panels(tmp_path / "refused.png")[1].any()


@pytest.mark.parametrize("source", [np.empty((0, 3)), np.ones((2000, 3))])
def test_a_refusal_with_no_pose_is_drawn_too(tmp_path, source):
    pytest.importorskip("matplotlib")
    plot_registration(source, np.eye(3), REFUSED, tmp_path / "refused.png")
    orange, blue = panels(tmp_path / "refused.png")[1]
    assert blue.any()
    assert not orange.any()
