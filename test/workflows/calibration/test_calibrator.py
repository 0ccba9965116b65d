"""From scenes to the pose of each sensor."""

import json
import math

import numpy as np
import pytest

from clipper_ros import InputError, prepare, read_cloud, register
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.simulation.rig import LIDARS, Rig
from clipper_ros.workflows.calibration import Calibrator, SceneCollector
from clipper_ros.workflows.calibration.pairs import register_evenly, restart_scatter
from clipper_ros.workflows.calibration.polish import polish

RIG = Rig.from_seed(0)


def scene_at(x, scene=None):
    return RIG.clouds(scene or sim.street(0), sim.pose(x), np.random.default_rng(0))


def assert_within(mounting, truth, metres, degrees):
    assert mounting.accepted, mounting.reason
    shift, angle = pose_gap(mounting.T_target_source, truth)
    assert shift < metres
    assert math.degrees(angle) < degrees


@pytest.mark.parametrize("seed", range(3))
def test_a_rig_of_three_with_one_chained_is_within_a_centimetre_and_a_tenth_of_a_degree(seed):
    rig, collector = Rig.from_seed(seed), SceneCollector(LIDARS)
    clouds = [each for clouds in rig.drive(seed, 1, 10) for each in clouds.items()]
    (scene,) = filter(None, [collector.add(*each) for each in clouds])
    mountings = Calibrator("front", ["rear", "left"]).add_scene(scene).mountings
    assert (mountings["left"].via, mountings["rear"].via) == ((), ("left",))
    for name, mounting in mountings.items():
        assert_within(mounting, rig.truth(name), 0.01, 0.1)
        error = mounting.T_target_source[:3, 3] - rig.truth(name)[:3, 3]
        assert error @ np.linalg.solve(mounting.covariance[:3, :3], error) < 7.8  # 95% of chi²(3)
    assert np.trace(mountings["rear"].covariance) > np.trace(mountings["left"].covariance)


def test_polishing_removes_most_of_an_error_of_centimetres():
    scene, truth = scene_at(0), RIG.truth("left")
    result = register(scene["left"], scene["front"])
    result.T_target_source[:] = truth @ sim.pose(0.02, -0.01, 0.01, yaw=0.002)
    result.covariance[:] = np.diag(np.repeat([0.02, 0.002], 3) ** 2)
    shift, angle = pose_gap(polish(scene["left"], scene["front"], result), truth)
    assert shift < 0.003
    assert angle < 0.0003


def test_millimetres_work_and_are_remarked_on():
    scene = {name: 1000 * scene_at(0)[name] for name in ("front", "left")}
    mounting = Calibrator("front", ["left"]).add_scene(scene).mountings["left"]
    assert mounting.T_target_source[:3, 3] == pytest.approx(1000 * RIG.truth("left")[:3, 3], abs=10)
    assert "expected in metres" in mounting.remarks[-1]


def test_a_link_from_an_earlier_scene_serves_a_chain():
    calibrator, first, second = Calibrator("front", ["left", "rear"]), scene_at(0), scene_at(10)
    del first["rear"], second["front"]
    assert "no scene has points" in calibrator.add_scene(first).mountings["rear"].reason
    assert_within(calibrator.add_scene(second).mountings["rear"], RIG.truth("rear"), 0.01, 0.1)


def test_an_empty_hall_is_ambiguous_until_a_guess_or_an_earlier_scene_settles_it():
    walls = [sim.Box((0, y, 3), (20, 0.2, 6)) for y in (-6, 6)]
    walls += [sim.Box((x, 0, 3), (0.2, 12, 6)) for x in (-10, 10)]
    top, truth, rng = sim.pose(1, 1, 1.8), sim.pose(1, 0.5, -0.3, yaw=2), np.random.default_rng(0)
    hall, street = (
        {
            "target": sim.scan(scene, top, sim.SPINNING_32, rng),
            "source": sim.scan(scene, top @ truth, sim.SPINNING_32, rng),
        }
        for scene in (sim.Scene(tuple(walls)), sim.street(0))
    )
    assert calibrate(hall).reason.startswith("ambiguous")
    assert_within(calibrate(hall, source=truth @ sim.pose(0.2, -0.2, yaw=0.15)), truth, 0.01, 0.1)
    calibrator = Calibrator("target", ["source"])
    calibrator.add_scene(street)
    both = calibrator.add_scene(hall).mountings["source"]
    assert both.scenes == 2
    assert_within(both, truth, 0.01, 0.1)


def test_a_pose_far_from_the_guess_is_refused():
    scene = {"target": scene_at(0)["front"], "source": scene_at(0)["left"]}
    mounting = calibrate(scene, source=RIG.truth("left") @ sim.pose(yaw=math.pi))
    assert not mounting.accepted
    assert "180 deg from the guess" in mounting.reason


def test_a_sensor_that_shares_no_view_is_refused_with_advice():
    scene = scene_at(0)
    del scene["left"]
    result = Calibrator("front", ["rear"]).add_scene(scene)
    assert not result.accepted
    assert list(result.poses()) == ["front"]
    assert "see the same walls" in result.mountings["rear"].remarks[-1]


@pytest.mark.parametrize(
    ("poor", "lack"), [(sim.bare_floor(), "one bare plane"), (sim.corridor(), "a shift along")]
)
def test_a_poor_scene_says_what_it_lacks_and_spoils_no_good_one(poor, lack):
    calibrator = Calibrator("front", ["left"])
    bad, good = ({n: s[n] for n in ("front", "left")} for s in (scene_at(0, poor), scene_at(0)))
    refused = calibrator.add_scene(bad).mountings["left"]
    assert refused.reason.startswith("degenerate")
    assert lack in refused.reason
    accepted = calibrator.add_scene(good).mountings["left"]
    assert_within(accepted, RIG.truth("left"), 0.01, 0.1)
    assert accepted.remarks[0] == f"scene 1 is left out: {refused.reason}"


@pytest.mark.parametrize(
    "mistake",
    [
        lambda: Calibrator("a", []),
        lambda: Calibrator("a", "left"),
        lambda: Calibrator("a", ["b", "a"]),
        lambda: Calibrator("a", ["b"], guesses={"c": np.eye(4)}),
        lambda: Calibrator("a", ["b"], guesses={"b": np.ones((4, 4))}),
        lambda: Calibrator("a", ["b"]).add_scene({"c": np.ones((9, 3))}),
        lambda: Calibrator("a", ["b"]).add_scene({"a": np.ones((9, 3)), "b": np.ones((9, 2))}),
    ],
)
def test_a_mistake_is_an_input_error(mistake):
    with pytest.raises(InputError):
        mistake()


def real_pairs(data, name, file="pairs.json"):
    for pair in json.loads((data / file).read_text()):
        if pair["group"] != "unrelated" and name in pair["source"]:
            scene = {side: read_cloud(data / pair[side]) for side in ("source", "target")}
            yield scene, np.array(pair["T_target_source"])


def calibrate(scene, **guesses):
    return Calibrator("target", ["source"], guesses=guesses).add_scene(scene).mountings["source"]


def test_each_opencalib_pair_calibrates_from_one_scene_with_no_guess(data):
    pairs = list(real_pairs(data, "opencalib"))
    assert len(pairs) == 4
    for scene, truth in pairs:
        assert_within(calibrate(scene), truth, 0.1, 1.0)


def test_blind_spot_lidars_calibrate_against_a_sensor_that_is_the_other_way_up(data):
    pairs = list(real_pairs(data, "rig_lily", "field_pairs.json"))
    assert len(pairs) == 2
    for scene, truth in pairs:
        assert_within(calibrate(scene), truth, 0.1, 1.0)


def test_scenes_that_share_no_floor_differ_in_tilt_by_no_more_than_they_state(data):
    first, second = (
        calibrate(scene)
        for name in ("rig_bit/001", "rig_bit/004")
        for scene, _ in real_pairs(data, name, "field_pairs.json")
    )
    angle = pose_gap(first.T_target_source, second.T_target_source)[1]
    assert angle < 2 * math.sqrt(np.trace((first.covariance + second.covariance)[3:, 3:]))


def test_restarts_add_nothing_where_the_scene_holds_every_direction():
    source, target = (prepare(scene_at(0)[name]) for name in ("left", "front"))
    found = register(source, target)
    assert (
        restart_scatter(source, target, found).diagonal() < found.covariance.diagonal() / 10
    ).all()


def test_two_walls_and_the_ground_are_right_or_ambiguous_and_right_with_a_guess(data):
    ((scene, truth),) = real_pairs(data, "ramlab")
    blind = calibrate(scene)
    if not blind.reason.startswith("ambiguous"):
        assert_within(blind, truth, 0.15, 1.5)
    guess = truth @ sim.pose(0.2, -0.2, 0.1, roll=0.1, yaw=-0.15)
    assert_within(calibrate(scene, source=guess), truth, 0.15, 1.5)


def test_fill_values_do_not_hold_the_polish_back():
    scene, truth = scene_at(0), RIG.truth("left")
    rays = np.random.default_rng(0).normal(size=(20_000, 3))
    fill = 200 * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    source, target = (np.vstack([scene[name], fill]) for name in ("left", "front"))
    shift, angle = pose_gap(polish(source, target, register(source, target)), truth)
    assert shift < 0.003
    assert angle < 0.0003


def test_only_a_short_sighted_sensor_is_tried_at_one_density():
    rng, wide = np.random.default_rng(0), sim.pose(0, 0, 1.8)
    low = sim.pose(1, 2.5, 0.7, yaw=1)
    target, source = (sim.scan(sim.street(0), T, sim.SPINNING_64, rng) for T in (wide, low))
    assert register_evenly(source, target, None) is None
    near = source[np.linalg.norm(source, axis=1) < 3]
    source = np.vstack([source[::4], *(near + rng.normal(0, 0.01, near.shape) for _ in range(5))])
    found = register_evenly(source, target, None)
    assert np.less(pose_gap(found.T_target_source, np.linalg.solve(wide, low)), (0.1, 0.01)).all()
