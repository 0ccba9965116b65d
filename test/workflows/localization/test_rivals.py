"""Buildings that repeat and change. The benchmark `lookalikes` draws many more."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.buildings import building
from benchmarks.lookalikes import draw, follow, judge, site_of
from clipper_ros import simulation as sim
from clipper_ros.features.cleaning import clean
from clipper_ros.features.scales import Scales
from clipper_ros.features.view import map_view
from clipper_ros.geometry.se3 import apply
from clipper_ros.maps.contradictions import BUILDING, THINGS, Sight, count, look

WALLS = [sim.Box((0, y, 1.5), (30, 0.2, 3)) for y in (-8, 8)]
HALL = (*WALLS, *(sim.Box((x, 0, 1.5), (0.2, 16, 3)) for x in (-15, 15)))
ROOM, CRATE = sim.Box((7, 4, 1.5), (5, 4, 3)), sim.Box((-6, -4, 0.7), (3, 2, 1.4))


def blocks(mapped, seen, times=1):
    rng, lidar = np.random.default_rng(0), sim.Lidar(columns=400)
    poses = [sim.pose(x, y, 1.2) for x in range(-12, 13, 4) for y in (-1, 1)]
    cloud = [apply(T, sim.scan(sim.Scene((*HALL, *mapped)), T, lidar, rng)) for T in poses]
    site, T = map_view(np.vstack(cloud).astype(np.float32), np.zeros(3), 0.3), sim.pose(0, 0, 1.1)
    scans = (sim.scan(sim.Scene((*HALL, *seen)), T, lidar, rng) for _ in range(times))
    return count([look(Sight(Scales(clean(each)).view(0.3)), site, T) for each in scans])


@pytest.mark.parametrize(("shape", "row"), [(ROOM, BUILDING), (CRATE, THINGS)])
def test_what_has_come_or_gone_contradicts_once_and_by_its_height(shape, row):
    assert blocks([shape], [shape])[:2].sum() < 0.5
    for mapped, seen in ([], [shape]), ([shape], []):
        once = blocks(mapped, seen)
        assert once[row] >= 2 > 2 * once[1 - row]
        assert blocks(mapped, seen, 5)[row] < once[row] + 1


@pytest.fixture(scope="module")
def offices():
    own = building(2)
    return own, site_of(own)


@pytest.mark.parametrize("event", ["wrong hint", "lift or kidnapping"])
def test_the_wrong_floor_is_left_for_the_right_one(offices, event):
    own, site = offices
    drive = draw(own, event)
    fixes, warning = follow(site, drive)
    assert judge(drive, fixes, warning)["late"] == 0
    assert np.allclose(fixes[-1].T_map_lidar, drive.in_map(-1), atol=0.1)


def test_furniture_alone_shows_a_ride_in_a_lift():
    own = building(6)
    own = replace(own, marks=[own.marks[0]] * 2, change=0.0)
    drive = draw(own, "lift or kidnapping", 30)
    fixes, _ = follow(site_of(own), drive)
    assert np.allclose(fixes[-1].T_map_lidar, drive.in_map(-1), atol=0.1)


def test_one_face_of_a_shaft_shows_that_the_robot_was_moved_along_a_corridor():
    drive = draw(own := building(2063), "lift or kidnapping")
    drive = replace(drive, truth=drive.truth[:22], storeys=drive.storeys[:22])
    fixes, _ = follow(site_of(own), replace(drive, odometry=drive.odometry[:22]))
    assert np.allclose(fixes[-1].T_map_lidar, drive.in_map(-1), atol=0.1)


@pytest.mark.parametrize(
    ("seed", "event", "scans"),
    [
        pytest.param(2036, "no odometry", 4, id="a step that is denied"),
        pytest.param(3058, "no odometry", 4, id="a gap in the map"),
        pytest.param(4015, "no odometry", 4, id="a step that was never borne out"),
        pytest.param(4024, "odometry fault", 8, id="another floor's cars match but for one"),
        pytest.param(5020, "odometry fault", 21, id="a loose fit after the wheels froze"),
        pytest.param(5059, "no odometry", 18, id="a loose fit after a failure on probation"),
    ],
)
def test_little_evidence_gives_no_wrong_pose(seed, event, scans):
    drive = draw(own := building(seed), event)
    first = {name: getattr(drive, name)[:scans] for name in ("truth", "storeys", "odometry")}
    drive = replace(drive, **first)
    assert judge(drive, *follow(site_of(own), drive))["wrong"] == 0


def test_parked_cars_decide_nothing_and_a_stair_core_does():
    own = building(4)
    own = replace(own, marks=own.marks[:1], change=1.0, lidar=replace(own.lidar, max_range=18))
    poses = np.array([sim.pose(x, 8, own.eye, yaw=np.pi) for x in np.arange(36, 6, -1.2)])
    drive = replace(draw(own, "none", len(poses)), truth=poses, odometry=list(poses))
    fixes, warning = follow(site_of(own), drive)
    assert {fix.state for fix in fixes[:10]} == {"searching"}
    assert "ambiguous" in fixes[9].reason
    assert (judge(drive, fixes, warning)["wrong"], fixes[-1].state) == (0, "tracking")
