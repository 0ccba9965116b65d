import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros.geometry.se3 import invert
from clipper_ros.maps.pose_graph import Factor, PoseGraph
from clipper_ros.odometry.keyframes import Keyframe
from clipper_ros.simulation import pose


def any_pose(rng, shift=10.0, turn=1.5):
    roll, pitch, yaw = rng.uniform(-turn, turn, 3)
    return pose(*rng.normal(0, shift, 3), roll=roll, pitch=pitch, yaw=yaw)


def graph(rng, count, noise):
    truth = [any_pose(rng) for _ in range(count)]
    ends = [(k, k + 1) for k in range(count - 1)]
    ends += [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(count // 2)]
    # Each is a session of its own, so no odometry joins them.
    nodes = [
        Keyframe(id=0, session=k, stamp_ns=None, pose=None, range=1, odometer=None)
        for k in range(count)
    ]
    edges = []
    for i, j in ends:
        root = rng.normal(0, 0.1, (6, 6)) + np.eye(6)
        measured = invert(truth[i]) @ truth[j] @ any_pose(rng, noise, noise / 5)
        edges.append(Factor(measured, root @ root.T, source=nodes[j], target=nodes[i]))
    return truth, PoseGraph(nodes, edges)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 9999), st.integers(2, 30))
def test_exact_edges_give_the_poses_back_from_no_start(seed, count):
    truth, built = graph(np.random.default_rng(seed), count, 0)
    assert np.allclose(built.optimise(truth[0]), truth, atol=1e-6)


def test_noisy_edges_give_the_optimum_that_gtsam_finds():
    gtsam = pytest.importorskip("gtsam")
    truth, built = graph(np.random.default_rng(1), 20, 0.02)
    factors, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    factors.add(gtsam.NonlinearEqualityPose3(0, gtsam.Pose3(truth[0])))
    for edge in built.factors:
        noise = gtsam.noiseModel.Gaussian.Covariance(np.roll(edge.own_covariance, 3, (0, 1)))
        factors.add(
            gtsam.BetweenFactorPose3(
                10 * edge.target.session, 10 * edge.source.session, gtsam.Pose3(edge.T), noise
            )
        )
    for k, T in enumerate(truth):
        start.insert(10 * k, gtsam.Pose3(T))
    best = gtsam.LevenbergMarquardtOptimizer(factors, start).optimize()
    expected = [best.atPose3(10 * k).matrix() for k in range(20)]
    assert np.allclose(built.optimise(truth[0]), expected, atol=2e-3)
    assert not np.allclose(truth, expected, atol=2e-2)
