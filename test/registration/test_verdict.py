"""What must not sway `register`, and what must."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import hard_scenes
from clipper_ros import prepare, register
from clipper_ros import simulation as sim
from clipper_ros.features import scales
from clipper_ros.geometry.se3 import apply, invert
from clipper_ros.registration.match import centred
from clipper_ros.registration.prepared import as_scales
from clipper_ros.registration.scans import verdict
from clipper_ros.registration.scans.scoring import count_evidence
from clipper_ros.simulation import spoilers


@pytest.fixture(scope="module")
def street():
    return sim.street_pair(4, sim.SPINNING_16)


def with_roof(points, rng):
    return spoilers.with_solids(points, spoilers.ROOF_AND_MAST, rng)


@pytest.mark.parametrize(
    ("spoil", "both"),
    [
        (spoilers.with_dust, True),
        (with_roof, True),
        (spoilers.with_lorry, False),
        (spoilers.with_crowd, False),
        (spoilers.with_ghosts, False),
    ],
)
def test_what_is_not_the_scene_vetoes_no_pose(street, spoil, both):
    source, target, truth = street
    rng = np.random.default_rng(0)
    result = register(spoil(source, rng), spoil(target, rng) if both else target)
    assert hard_scenes.outcome(result, truth) == "right"


@pytest.mark.parametrize("solids", [spoilers.ROOF_AND_MAST, spoilers.TRAILER])
@pytest.mark.parametrize("width", [4, 9])
def test_what_rides_with_the_sensor_fixes_no_pose_in_a_tunnel(solids, width):
    rng, tunnel = np.random.default_rng(0), sim.corridor(width, 4)
    scans = (sim.scan(tunnel, sim.pose(x, 0, 1.8), sim.SPINNING_16, rng) for x in (6, 0))
    result = register(*(spoilers.with_solids(scan, solids, rng) for scan in scans))
    assert result.reason.startswith("degenerate")
    assert "a shift along" in result.reason


def test_a_true_standstill_is_accepted():
    rng, scene = np.random.default_rng(0), sim.street(3)
    scans = (sim.scan(scene, sim.pose(0, 0, 1.8), sim.SPINNING_16, rng) for _ in range(2))
    assert hard_scenes.outcome(register(*scans), np.eye(4)) == "right"


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_repeat_give_no_pose(seed):
    rng = np.random.default_rng(seed)
    spots = [(4.0 * i, 3.0 * j + 1.5) for i in range(-9, 10) for j in range(-11, 11)]
    rows = sim.Scene(tuple(sim.Box((x, y, 1.2), (1.0, 0.4, 2.4)) for x, y in spots))
    poses = sim.pose(rng.uniform(4, 9), 3, 1.5, yaw=rng.uniform(-3, 3)), sim.pose(0, 0, 1.5)
    lidar = sim.Lidar(beams=16, columns=500, max_range=20)
    result = register(*(sim.scan(rows, T, lidar, rng) for T in poses))
    assert result.reason.startswith("ambiguous")
    assert result.evidence["confidence"] < 0.7


@pytest.mark.parametrize("gap", [4.0, 6.5])
def test_a_long_wall_does_not_hide_that_its_columns_repeat(gap):
    columns = [sim.Box((k * gap, 2.4, 2), (0.6, 1.2, 4)) for k in range(-12, 13)]
    scene, rng = sim.Scene((*sim.corridor(6, 4).shapes, *columns)), np.random.default_rng(0)
    lidar = sim.Lidar(beams=16, columns=300, max_range=35)
    scans = (sim.scan(scene, sim.pose(x, y, 1.6), lidar, rng) for x, y in ((9, 0.5), (0, -0.4)))
    assert register(*scans).evidence["confidence"] < 0.7


@pytest.mark.parametrize("factor", [0.5, 3])
def test_the_verdict_does_not_follow_the_voxel_size(street, factor):
    source, target, truth = street
    chosen = register(source, target)
    size = factor * chosen.evidence["voxel_size"]
    result = register(source, target, voxel_size=size)
    assert hard_scenes.outcome(result, truth) == "right"
    assert result.evidence["voxel_size"] == size
    assert result.evidence["overlap"] == pytest.approx(chosen.evidence["overlap"], abs=0.02)


def test_a_slight_turn_hardly_moves_the_score(street):
    source, target, truth = street
    scores = []
    for yaw in np.radians([0, 0.1, 0.2, 45]):
        turn = sim.pose(yaw=yaw)
        sides = as_scales(apply(turn, source), ""), as_scales(target, "")
        views = [side.view(sides[0].size_with(sides[1])) for side in sides]
        evidence, _ = count_evidence(*views, centred(truth @ invert(turn), *views))
        scores.append(verdict.score(evidence))
    assert np.ptp(scores) < 0.25 * min(scores)


def test_confidence_decides(street):
    accepted = register(*street[:2])
    refused = register(*hard_scenes.other_street(np.random.default_rng(0))[:2])
    assert accepted.accepted and not refused.accepted
    assert 0 <= refused.evidence["confidence"] < 0.5
    assert verdict.ACCEPTED <= accepted.evidence["confidence"] <= 1


@pytest.mark.parametrize("features", ["keypoints", "patches"])
def test_a_prepared_cloud_keeps_every_view_and_its_patches(features, monkeypatch):
    clouds = [prepare(c) for c in hard_scenes.other_street(np.random.default_rng(1))[:2]]
    first = register(*clouds, features=features)
    for name in ("View", "segment"):
        monkeypatch.setattr(scales, name, lambda *_: pytest.fail("described again"))
    assert register(*clouds, features=features).reason == first.reason


@pytest.mark.parametrize("odd", [{"is_upright": False}, {"baseline": 0.2, "conflicts": 300.0}])
def test_a_far_fetched_pose_does_not_beat_an_ordinary_one_that_fits_about_as_much(street, odd):
    views = [as_scales(cloud, "cloud").view(0.5) for cloud in street[:2]]
    usual = count_evidence(*views, centred(street[2], *views))[0]
    best = replace(usual, checked=1000.0, **odd)
    rival = replace(usual, overlap=0.25, tight=usual.tight / 5, rare=0.0, conflict_blocks=9.0)
    assert verdict.UNRELATED < verdict.score(rival) < 0
    assert verdict.judge(best, [rival]).is_unique <= 0.5
    assert verdict.judge(best, [replace(rival, overlap=0.1)]).is_unique > 0.9
    assert verdict.judge(best, [replace(rival, hits=best.hits / 2)]).is_unique > 0.9
    assert verdict.judge(best, [replace(rival, tight=0.0)]).is_unique > 0.9
    assert verdict.judge(usual, [rival]).is_unique > 0.9
