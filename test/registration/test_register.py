import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks import hard_scenes
from benchmarks.covariance import error
from benchmarks.pairs import real_pairs
from clipper_ros import InputError, prepare, register
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, invert, pose_gap


@pytest.fixture(scope="module")
def street():
    source, target, truth = sim.street_pair(0)
    source.flags.writeable = target.flags.writeable = False
    return source, target, truth, register(source, target)


def assert_right(result, truth, metres=0.05, degrees=0.2):
    assert result.accepted, result.reason
    shift, angle = pose_gap(result.T_target_source, truth)
    assert shift < metres
    assert angle < math.radians(degrees)


def assert_same(result, other):
    assert np.array_equal(result.T_target_source, other.T_target_source)
    assert np.array_equal(result.pairs, other.pairs)


def test_a_street_is_accepted_with_its_evidence(street):
    *_, truth, result = street
    assert_right(result, truth)
    assert result.reason == ""
    assert result.evidence["inliers"] == len(result.pairs) > 30
    assert result.evidence["overlap"] > 0.4
    assert result.evidence["free_space_conflict"] < 0.01
    assert set(result.timings) >= {"clean", "describe", "match", "search", "refine", "judge"}


def test_pairs_are_one_to_one_rows_of_the_callers_clouds(street):
    source, target, truth, result = street
    gaps = np.linalg.norm(
        apply(truth, source[result.pairs[:, 0]]) - target[result.pairs[:, 1]], axis=1
    )
    assert gaps.max() < 2 * result.evidence["voxel_size"]
    assert all(len(set(side)) == len(side) for side in result.pairs.T)


def test_rows_without_a_return_change_nothing_but_the_indices(street):
    source, target, _, clean = street
    junk = np.resize([[np.nan] * 3, [0] * 3, [np.inf, 1, 2], [1, np.nan, 2]], source.shape)
    dirty = np.stack([junk, source], axis=1).reshape(-1, 3)
    result = register(np.c_[dirty, np.ones(len(dirty))], target)
    assert np.array_equal(result.T_target_source, clean.T_target_source)
    assert np.array_equal(result.pairs, clean.pairs * (2, 1) + (1, 0))


def test_swapping_the_clouds_inverts_the_pose(street):
    source, target, _, result = street
    assert_right(register(target, source), invert(result.T_target_source), 0.02, 0.1)


def test_a_target_in_utm_with_a_stray_point(street):
    source, target, truth, _ = street
    T_utm_target = sim.pose(4.9e5, 5.4e6, 300, yaw=2)
    result = register(np.vstack([source, [1e9, 0, 0]]), apply(T_utm_target, target))
    assert_right(result, T_utm_target @ truth)


def test_z_need_not_be_up(street):
    source, target, truth, _ = street
    T = sim.pose(0, 0, 0, roll=2.0, pitch=1.0)
    assert_right(register(apply(T, source), target), truth @ invert(T))


def test_millimetres_work_and_mixed_units_are_named(street):
    source, target, truth, _ = street
    in_millimetres = truth.copy()
    in_millimetres[:3, 3] *= 1000
    assert_right(register(source * 1000, target * 1000), in_millimetres, metres=50)
    mixed = register(source * 1000, target)
    assert not mixed.accepted
    assert "metres are expected" in mixed.reason


def test_prepared_clouds_and_threads_give_the_same_answer(street):
    source, target, _, result = street
    shared = prepare(target)
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(lambda cloud: register(cloud, shared), [source, prepare(source)] * 2):
            assert_same(result, other)


def test_one_scan_against_a_map_in_world_coordinates():
    scene, rng = sim.town_block(1), np.random.default_rng(0)
    route, world = sim.block_route(15, 1), sim.pose(3e5, 4e6, 50, yaw=1)
    town = np.vstack([apply(world @ T, sim.scan(scene, T, sim.SPINNING_16, rng)) for T in route])
    T = route[3] @ sim.pose(6, 1, 0, yaw=2.5)
    assert_right(register(sim.scan(scene, T, sim.SPINNING_16, rng), town), world @ T, 0.1, 0.3)


def test_the_covariance_is_of_the_size_of_the_errors():
    squares = []
    for seed in range(8):
        source, target, truth = sim.street_pair(seed, sim.SPINNING_16)
        result = register(source, target)
        off = error(result, truth)
        assert np.linalg.eigvalsh(result.covariance).min() > 0
        squares.append(off @ np.linalg.solve(result.covariance, off))
    assert 0.3 < np.median(squares) < 12.6  # the 95% quantile of chi-squared with 6 degrees


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize(
    ("scene", "causes"),
    [
        (hard_scenes.other_street, {"low_overlap", "free_space"}),
        (hard_scenes.mirrored_street, {"mirrored"}),
        (hard_scenes.corridor, {"degenerate"}),
        (hard_scenes.corridor_along_its_middle, {"degenerate"}),
        (hard_scenes.colonnade, {"ambiguous", "degenerate", "mirrored"}),
        (hard_scenes.empty_room, {"ambiguous", "degenerate"}),
        (hard_scenes.bare_floor, {"degenerate"}),
        (hard_scenes.noise, {"no_match"}),
    ],
)
def test_scenes_that_fix_no_pose_are_refused_with_their_cause(scene, causes, seed):
    source, target, truth = scene(np.random.default_rng(seed))
    assert hard_scenes.outcome(register(source, target), truth) in causes


def test_a_guess_settles_a_symmetric_room():
    scene, rng = sim.Scene(hard_scenes.room(14, 8)), np.random.default_rng(0)
    source, target, truth = hard_scenes.two_views([scene] * 2, rng, (2, 1), sim.SPINNING_32)
    assert register(source, target).reason.startswith("ambiguous")
    assert_right(register(source, target, guess=truth @ sim.pose(0.7, -0.5, 0.1, yaw=0.25)), truth)


def test_a_wrong_guess_does_not_overrule_the_clouds(street):
    source, target, truth, _ = street
    assert_right(register(source, target, guess=truth @ sim.pose(20, 0, 0, yaw=3)), truth)


def ring():
    angles = np.linspace(0, 6, 1000)
    return np.c_[np.cos(angles), np.sin(angles), 0 * angles] * (5 + np.sin(3 * angles))[:, None]


@pytest.mark.parametrize(
    ("cloud", "words"),
    [
        (np.empty((0, 3)), "too_few_points: the source has 0"),
        (np.full((500, 3), np.nan), "too_few_points: the source has 0"),
        (np.eye(3), "too_few_points: the source has 3"),
        (np.ones((5000, 3)), "too_few_points: the source is one point"),
        (np.tile(np.eye(3), (500, 1)), "too_few_points"),
        (ring(), "planar_scan"),
    ],
)
def test_poor_clouds_are_refused_without_a_pose(street, cloud, words):
    result = register(cloud, street[1])
    assert not result.accepted
    assert result.reason.startswith(words)
    assert np.isnan(result.T_target_source).all()


@pytest.mark.parametrize("rows", [120, 600, 3000])
def test_clouds_of_very_unequal_size_are_right_or_refused(street, rows):
    source, target, truth, _ = street
    few = np.random.default_rng(rows).choice(source, rows, replace=False)
    assert hard_scenes.outcome(register(few, target), truth) != "WRONG"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"source": np.ones((9, 2))}, r"source has shape \(9, 2\)"),
        ({"target": np.ones((3, 900))}, r"give \(n, 3\)"),
        ({"source": "scan.pcd"}, "real numbers"),
        ({"source": np.broadcast_to(np.ones(3), (10**9, 3))}, "limit"),
        ({"guess": np.ones((4, 4))}, "rigid"),
        ({"features": "fpfh"}, "keypoints"),
        ({"voxel_size": -1}, "voxel_size"),
        ({"voxel_size": 1e-6}, "limit"),
    ],
)
def test_malformed_input_names_its_cause(street, change, cause):
    with pytest.raises(InputError, match=cause):
        register(**{"source": street[0], "target": street[1], **change})


@pytest.mark.usefixtures("data")
def test_real_pairs_are_mostly_accepted_and_never_wrongly():
    pairs = real_pairs(seed=11)[::4]
    results = [(pair, register(*pair.clouds())) for pair in pairs]
    assert all(pair.is_right(result.T_target_source) for pair, result in results if result.accepted)
    assert np.mean([result.accepted for pair, result in results if pair.group == "lidar"]) > 0.8
