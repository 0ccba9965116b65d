import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros.geometry.se3 import invert
from clipper_ros.maps.pose_graph import Edge, optimise
from clipper_ros.simulation import pose


def any_pose(rng, shift=10.0, turn=1.5):
    roll, pitch, yaw = rng.uniform(-turn, turn, 3)
    return pose(*rng.normal(0, shift, 3), roll=roll, pitch=pitch, yaw=yaw)


def graph(rng, count, noise):
    truth = [any_pose(rng) for _ in range(count)]
    ends = [(k, k + 1) for k in range(count - 1)]
    ends += [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(count // 2)]
    edges = []
    for i, j in ends:
        root = rng.normal(0, 0.1, (6, 6)) + np.eye(6)
        measured = invert(truth[i]) @ truth[j] @ any_pose(rng, noise, noise / 5)
        edges.append(Edge(10 * i, 10 * j, measured, root @ root.T))
    return truth, edges


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 9999), st.integers(2, 30))
def test_exact_edges_give_the_poses_back_from_no_start(seed, count):
    truth, edges = graph(np.random.default_rng(seed), count, 0)
    assert np.allclose(optimise(range(0, 10 * count, 10), edges, truth[0]), truth, atol=1e-6)


def test_noisy_edges_give_the_optimum_that_gtsam_finds():
    gtsam = pytest.importorskip("gtsam")
    truth, edges = graph(np.random.default_rng(1), 20, 0.02)
    factors, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    factors.add(gtsam.NonlinearEqualityPose3(0, gtsam.Pose3(truth[0])))
    for edge in edges:
        noise = gtsam.noiseModel.Gaussian.Covariance(np.roll(edge.covariance, 3, (0, 1)))
        factors.add(gtsam.BetweenFactorPose3(edge.first, edge.second, gtsam.Pose3(edge.T), noise))
    for k, T in enumerate(truth):
        start.insert(10 * k, gtsam.Pose3(T))
    best = gtsam.LevenbergMarquardtOptimizer(factors, start).optimize()
    expected = [best.atPose3(10 * k).matrix() for k in range(20)]
    assert np.allclose(optimise(range(0, 200, 10), edges, truth[0]), expected, atol=2e-3)
    assert not np.allclose(truth, expected, atol=2e-2)
