"""closures.json and graph.g2o."""

import dataclasses
import json

import numpy as np
import pytest

from benchmarks.closing import corrected
from clipper_ros import InputError
from clipper_ros.geometry.se3 import from_parts, rotation_from_vector
from clipper_ros.io.loop_closure import read_closures, write_closures
from clipper_ros.maps.export import save_g2o
from clipper_ros.odometry.noise import NoiseModel
from clipper_ros.simulation import pose
from clipper_ros.workflows.loop_closure import Closure
from clipper_ros.workflows.mapping.offline import Drive

SPREAD = np.random.default_rng(0).normal(size=(6, 6)) * [[0.3], [0.01], [0.1], *[[0.003]] * 3]
CLOSURE = Closure(
    source=7,
    target=2,
    source_stamp_ns=1_700_000_000_123_456_789,
    target_stamp_ns=None,
    T_target_source=pose(5, -3, 1, roll=0.4, pitch=-0.3, yaw=2.0),
    covariance=SPREAD @ SPREAD.T,
)
DRIVE = Drive(
    ids=np.array([2, 7]),
    stamps=np.zeros(2),
    poses=np.array([pose(), CLOSURE.T_target_source]),
    ranges=np.full(2, 10.0),
    closures=[CLOSURE],
)
BARE = {"source": 3, "target": 1, "T_target_source": np.eye(4).tolist()}


def test_closures_come_back_exactly_and_the_unconfirmed_stay_apart(tmp_path):
    write_closures(path := tmp_path / "closures.json", [CLOSURE], [CLOSURE, CLOSURE])
    document = json.loads(path.read_text())
    assert (document["format_version"], len(document["unconfirmed"])) == (1, 2)
    (read,) = read_closures(path)
    assert (read.source, read.target, read.target_stamp_ns) == (7, 2, None)
    assert read.source_stamp_ns == CLOSURE.source_stamp_ns
    assert np.allclose(read.T_target_source, CLOSURE.T_target_source, atol=1e-14, rtol=0)
    assert np.array_equal(read.covariance, CLOSURE.covariance)
    write_closures(path, [])
    assert read_closures(path) == []


def test_the_three_fixed_fields_are_enough_in_any_encoding(tmp_path):
    text = json.dumps({"format_version": 1, "closures": [BARE]})
    (path := tmp_path / "closures.json").write_text(text, encoding="utf-16")
    (read,) = read_closures(path)
    assert read.source == 3
    assert np.isnan(read.covariance).all()


@pytest.mark.parametrize(
    ("document", "why"),
    [
        ([], "no list of closures"),
        ({"format_version": 2, "closures": []}, "format_version"),
        ({"format_version": 1, "closures": [{"source": 1}]}, "must have"),
        ({"format_version": 1, "closures": [BARE | {"source": 1.5}]}, "whole number"),
        ({"format_version": 1, "closures": [BARE | {"T_target_source": [1]}]}, "4x4"),
        ({"format_version": 1, "closures": [BARE | {"covariance": [[0] * 6]}]}, "six"),
    ],
)
def test_another_file_is_refused_with_its_fault(tmp_path, document, why):
    (path := tmp_path / "closures.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=why):
        read_closures(path)


def test_gtsam_weighs_an_error_as_the_covariance_does(tmp_path):
    gtsam = pytest.importorskip("gtsam")
    save_g2o(path := tmp_path / "graph.g2o", DRIVE.graph(NoiseModel()))
    graph, values = gtsam.readG2o(str(path), True)
    assert (graph.size(), list(values.keys())) == (2, [2, 7])
    assert graph.error(values) < 1e-6
    T = CLOSURE.T_target_source
    for draw in np.random.default_rng(1).normal(size=(5, 6)):
        error = 1e-3 * SPREAD @ draw
        truth = from_parts(rotation_from_vector(error[3:]) @ T[:3, :3], T[:3, 3] + error[:3])
        values.update(7, gtsam.Pose3(truth))
        assert np.isclose(2e6 * graph.at(1).error(values), draw @ draw, rtol=0.02)


def test_the_corrected_poses_are_the_optimum_of_the_saved_graph(tmp_path):
    gtsam = pytest.importorskip("gtsam")
    drive = dataclasses.replace(DRIVE, poses=DRIVE.poses @ [pose(), pose(0.3, 0.2, yaw=0.02)])
    save_g2o(path := tmp_path / "graph.g2o", drive.graph(NoiseModel()))
    graph, values = gtsam.readG2o(str(path), True)
    graph.add(gtsam.PriorFactorPose3(2, gtsam.Pose3(), gtsam.noiseModel.Isotropic.Sigma(6, 1e-4)))
    best = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    assert np.allclose(corrected(drive, NoiseModel())[1], best.atPose3(7).matrix(), atol=1e-3)
