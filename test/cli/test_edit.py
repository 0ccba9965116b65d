"""`clipper-ros info` and `edit`."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import read_cloud
from clipper_ros import simulation as sim
from clipper_ros.maps.atlas import Atlas
from clipper_ros.maps.store.map_file import MapFile


def facts(run, path):
    status, out, _ = run(f"info {path} --json")
    assert status == 0
    return json.loads(out)


def test_info_has_what_the_map_holds(run, small_map, small_drive, small_drive_closed):
    found = facts(run, small_map)
    (session,) = found["sessions"]
    assert (found["format_version"], found["level"], found["tilt"] < 1) == (1, True, True)
    assert (session["scans"], session["places"]) == (len(small_drive.clouds), found["places"])
    assert [(each["source"], each["target"]) for each in found["closures"]] == [
        (f"0:{each.source}", f"0:{each.target}") for each in small_drive_closed.closures
    ]
    low, high = np.array(found["extent"])
    positions = small_drive.simulated.truth[:, :3, 3]
    assert ((low < positions) & (positions < high)).all()
    assert "on 2023-11-14" in run(f"info {small_map.parent}")[1]


def test_a_false_closure_is_the_worst_and_dropping_it_mends_the_map(run, small_map):
    Path("bent.db").write_bytes(small_map.read_bytes())
    with MapFile("bent.db", as_writer=True) as store:
        places = (atlas := Atlas(store)).submaps()
        atlas.revise([replace(atlas.closures([0])[0], source=places[6], target=places[1])])
        store.save()
    before, right = Path("bent.db").read_bytes(), facts(run, small_map)
    assert not np.allclose(facts(run, "bent.db")["extent"], right["extent"], atol=1)
    assert run(f"edit bent.db --drop-closure {places[1].id} 0:{places[6].id} --out new.db")[0] == 0
    assert np.allclose(facts(run, "new.db")["extent"], right["extent"], atol=0.3)
    assert Path("bent.db").read_bytes() == before


def test_a_tilted_map_is_refused_with_the_command_that_levels_it(run, room, make_map):
    make_map("a.db", room.scans(room.shapes, room.lap), sim.pose(roll=0.4) @ room.lap)
    assert facts(run, "a.db")["tilt"] == pytest.approx(22.9, abs=0.5)
    status, _, err = run("export a.db --grid a.yaml --cloud a.pcd")
    assert (status, Path("a.pcd").exists()) == (2, False)
    assert run(err.partition("clipper-ros edit")[2].join(["edit", ""]))[0] == 0
    assert facts(run, "level.db")["tilt"] < 0.5
    assert run("export level.db --grid a.yaml")[0] == 0


def test_a_box_is_erased_and_a_session_is_dropped_in_the_frame_that_the_map_had(
    run, room, make_map
):
    for shift in (np.eye(4), sim.pose(50, yaw=1)):
        make_map("a.db", room.scans(room.shapes, room.lap), shift @ room.lap)
    assert [each["joined"] for each in facts(run, "a.db")["sessions"]] == [True, True]
    assert run("edit a.db --drop-session 0 --out b.db --erase", "9 -9 3 0")[0] == 0
    assert [each["session"] for each in facts(run, "b.db")["sessions"]] == [1]
    assert run("export b.db --cloud b.pcd")[0] == 0
    x, y, _ = read_cloud("b.pcd").T
    assert not ((x > 3.1) & (y < -0.1)).any()
    assert (x.min(), x.max()) == pytest.approx((-8, 8), abs=0.2)
    assert "no point lies" in run("edit a.db --out c.db --erase", "90 90 91 91")[2]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("edit MAP --out MAP", "is there already"),
        ("edit MAP --out new.pcd", "must end in .db"),
        ("edit MAP --out new.db --drop-session 3", "no session 3"),
        ("edit MAP --out new.db --drop-session 0", "no session would be left"),
        ("edit MAP --out new.db --drop-closure 1 2", "no closure is between"),
        ("edit MAP --out new.db --drop-closure a b", "is no scan"),
        ("edit MAP --out new.db --erase 1,2,3", "is no box"),
        ("edit MAP --out new.db --transform 1,2", "is no pose"),
        ("info missing.db", "cannot be read"),
        ("export MAP --cloud a.pcd --storey 0", "give --grid"),
    ],
)
def test_mistakes_are_named_and_leave_no_file(run, small_map, line, said):
    status, _, err = run(line.replace("MAP", str(small_map)))
    assert (status, said in err, list(Path().iterdir())) == (2, True, []), err
