"""From streams of clouds to one scene for each standstill."""

import numpy as np
import pytest

from clipper_ros import read_cloud
from clipper_ros import simulation as sim
from clipper_ros.workflows.calibration import SceneCollector, stillness
from clipper_ros.workflows.calibration.collector import scenes_of_snapshots

STREET = sim.street(1)
LIDARS = {"top": sim.SPINNING_16, "livox": sim.SOLID_STATE}


@pytest.fixture
def see():
    """`see(name, x)` gives a fresh cloud of a sensor on a rig that stands at x."""
    rng = np.random.default_rng(0)

    def see(name, x=0.0, yaw=0.0, scene=STREET):
        return sim.scan(scene, sim.pose(x, 0, 1.8, yaw=yaw), LIDARS[name], rng)

    return see


def feed(collector, see, places, names=tuple(LIDARS)):
    scenes = [collector.add(name, see(name, x)) for x in places for name in names]
    return [scene for scene in scenes if scene]


def is_from(x, scene, see):
    """Whether a scene's clouds are sharp views from x."""
    return all(is_still(see(name, x), cloud) for name, cloud in scene.items())


def is_still(before, after):
    standstill = stillness.Standstill(1)
    standstill.add(before)
    return standstill.admits(after)


@pytest.mark.parametrize("name", LIDARS)
@pytest.mark.parametrize(
    ("x", "degrees", "expected"),
    [(0, 0, True), (0.003, 0.02, True), (0.05, 0, False), (0, 0.4, False), (15, 0, False)],
)
def test_a_move_is_told_from_noise_and_vibration(see, name, x, degrees, expected):
    assert is_still(see(name), see(name, x, np.radians(degrees))) == expected


@pytest.mark.parametrize("name", LIDARS)
def test_a_passer_by_is_no_move(see, name):
    before, after = (
        see(name, scene=sim.Scene((*STREET.shapes, sim.Cylinder((5, y, 0.9), 0.25, 1.8))))
        for y in (0, 0.2)
    )
    assert is_still(before, after)


@pytest.mark.parametrize("name", LIDARS)
def test_a_bare_floor_stands_still_and_is_not_the_street(see, name):
    floor, again = (see(name, scene=sim.bare_floor()) for _ in range(2))
    assert is_still(floor, again)
    assert not is_still(floor, see(name))
    assert not is_still(see(name), floor)


def test_halves_of_a_real_scan_stand_still_until_one_is_turned(data):
    for name in ("opencalib/s1_top", "opencalib/s2_left", "ramlab/front"):
        cloud = np.random.default_rng(0).permutation(read_cloud(data / f"scans/{name}.pcd"))
        assert is_still(cloud[::2], cloud[1::2])
        assert not is_still(cloud[::2], cloud[1::2] @ sim.pose(yaw=0.015)[:3, :3])


def test_each_standstill_gives_one_scene_of_its_own_clouds(see):
    collector = SceneCollector(LIDARS, 4)
    first, second = feed(collector, see, [-2, -1] + [0] * 9 + [1, 2] + [3] * 4)
    assert len(first["livox"]) == pytest.approx(4 * len(see("livox")), rel=0.05)
    assert is_from(0, first, see)
    assert is_from(3, second, see)
    assert "move the rig" in collector.waiting_for()


def test_a_rig_that_never_stands_gives_no_scene(see):
    collector = SceneCollector(LIDARS)
    assert not feed(collector, see, np.arange(12) * 0.05)
    assert not collector.pause(is_final=True)
    assert "let it stand still" in collector.waiting_for()


def test_a_short_standstill_counts_once_it_ends(see):
    (scene,) = feed(SceneCollector(LIDARS), see, [0, 0, 0, 1])
    assert is_from(0, scene, see)


def test_a_sensor_that_lags_is_not_paired_with_the_next_place(see):
    collector = SceneCollector(LIDARS, 3)
    places = [(0, 0)] * 3 + [(5, 0)] * 4 + [(5, 5)] * 3
    arrivals = [(name, x) for both in places for name, x in zip(LIDARS, both, strict=True)]
    first, second = filter(None, [collector.add(name, see(name, x)) for name, x in arrivals])
    assert is_from(0, first, see)
    assert is_from(5, second, see)


def test_sensors_that_were_recorded_in_turn_make_a_scene_only_if_nothing_moved(see):
    for places, count in (([0] * 3, 1), ([0, 5, 5, 5], 0)):
        collector = SceneCollector(LIDARS, 3)
        assert not feed(collector, see, places, ["top"])
        assert not collector.pause()
        assert len(feed(collector, see, [0] * 3, ["livox"])) == count


def test_single_clouds_make_scenes_between_pauses_or_when_asked_for(see):
    collector = SceneCollector(LIDARS)
    for x in (0, 5):
        assert not feed(collector, see, [x])
        assert is_from(x, collector.pause(), see)
    assert len(feed(SceneCollector(LIDARS, 1), see, [0, 0, 5])) == 2


def test_a_blind_sensor_is_named_and_in_the_end_left_out(see):
    collector = SceneCollector([*LIDARS, "covered"], 2)
    for cloud in (np.zeros((500, 3)), np.ones((500, 3)), np.full((500, 3), np.nan), []):
        assert not collector.add("covered", cloud)
    assert not feed(collector, see, [0, 0])
    assert "covered" in collector.blind_sensors()
    assert set(collector.pause(is_final=True)) == set(LIDARS)


def test_a_scene_keeps_a_bounded_number_of_points(see, monkeypatch):
    monkeypatch.setattr(stillness, "POINTS_PER_SCENE", 12_000)
    (scene,) = feed(SceneCollector(LIDARS, 3), see, [0] * 5)
    assert [len(cloud) for cloud in scene.values()] == pytest.approx([12_000] * 2, rel=0.05)


def test_snapshots_from_one_place_are_merged(see):
    snapshots = [{name: see(name, x) for name in LIDARS} for x in (0, 0, 5)]
    first, second = scenes_of_snapshots(snapshots)
    assert len(first["top"]) == len(snapshots[0]["top"]) + len(snapshots[1]["top"])
    assert second["livox"] == pytest.approx(snapshots[2]["livox"], abs=1e-4)
