"""`clipper-ros localize`, `merge` and `export`, and the map of `loops`."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from clipper_ros import read_cloud, read_map
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import pose_gap
from clipper_ros.io.clouds.writers import write_cloud
from clipper_ros.io.tables import read_poses, write_tum
from clipper_ros.simulation.drive import SimulatedDrive


def save_drive(drive, count):
    Path("scans").mkdir()
    for number, cloud in enumerate(drive.clouds[:count]):
        np.save(f"scans/{number}.npy", cloud)
    write_tum("odometry.tum", 100.0 + np.arange(count), drive.poses[:count])


def largest_error(poses, truth):
    return max(pose_gap(*pair)[0] for pair in zip(poses, truth, strict=True))


def test_one_scan_is_reported_as_register_does(run, small_map, second_drive):
    pytest.importorskip("matplotlib")
    np.save("here.npy", second_drive.clouds[7])
    np.save("elsewhere.npy", sim.street_pair(11, sim.SPINNING_16)[0])
    status, out, _ = run(f"localize here.npy --map {small_map} --json --plot here.png")
    assert status == 0
    assert pose_gap(np.array(json.loads(out)["T_target_source"]), second_drive.truth[7])[0] < 1
    assert Path("here.png").is_file()
    assert run(f"localize elsewhere.npy --map {small_map.parent}")[0] == 1
    Path("site.yaml").write_text("image: site.pgm\nresolution: 0.05\n")
    assert "a 2D grid" in run("localize here.npy --map site.yaml")[2]


def test_one_scan_is_scaled_and_what_cannot_be_applied_is_named(run, small_map, second_drive):
    np.save("millimetres.npy", 1000 * second_drive.clouds[7])
    line = f"localize millimetres.npy --map {small_map} --json --cloud-scale 0.001"
    unused = ["--deskew", "--world-frame", "--topic=a", "--mounting=0,0,1,0,0,0", "--drift=5"]
    unused += ["--quaternion=wxyz", "--time-offset=1", "--odometry-scale=2"]
    status, out, err = run(line, *unused)
    assert status == 0
    assert pose_gap(np.array(json.loads(out)["T_target_source"]), second_drive.truth[7])[0] < 1
    warned = re.findall(r"warning: (\S+) is for a drive", err)
    assert sorted(warned) == sorted(each.partition("=")[0] for each in unused)


def test_a_bag_that_is_still_being_recorded_is_a_drive(run, small_map):
    pytest.importorskip("rosbags")
    Path("x.bag.active").write_bytes(b"#ROSBAG V2.0\n")
    status, _, err = run(f"localize x.bag.active --map {small_map} --out out")
    assert (status, "rosbag reindex" in err) == (2, True), err


def test_a_drive_gives_the_scans_that_were_tracked(run, small_map, second_drive):
    pytest.importorskip("matplotlib")
    save_drive(second_drive, 8)
    status, out, _ = run(f"localize scans --odometry odometry.tum --map {small_map} --out out")
    stamps, poses = np.loadtxt("out/localized.tum")[:, 0], read_poses("out/localized.tum").poses
    assert (status, out.split()[:2]) == (0, ["tracked", str(len(stamps))])
    assert len(stamps) >= 7
    assert largest_error(poses, second_drive.truth[(stamps - 100).astype(int)]) < 1
    assert Path("out/localized.png").is_file()


def test_maps_merge_and_merge_again_and_a_stranger_is_left_out(run, make_map, second_drive):
    pytest.importorskip("matplotlib")
    clouds, poses, truth = second_drive.clouds, second_drive.poses, second_drive.truth
    make_map("a.db", clouds[:16], truth[:16])
    make_map("b.db", clouds[:9:-1][12:], poses[:9:-1][12:], [10**9 * k for k in range(18)])
    make_map("c.db", clouds[22:], sim.pose(roll=0.3, yaw=-2) @ poses[22:])
    other = SimulatedDrive(scene=sim.town_block(7), truth=sim.block_route(3.0, 0.1))
    make_map("other.db", list(other.scans()), other.truth)

    status, out, _ = run("merge a.db other.db b.db --out ab")
    report = json.loads(Path("ab/merge.json").read_text())
    assert (status, report["format_version"]) == (1, 1)
    assert [each["merged"] for each in report["sessions"]] == [True, False, True]
    assert report["sessions"][0] == {"merged": True, "reason": ""}
    assert report["sessions"][1]["reason"] in out
    assert sorted(path.name for path in Path("ab").iterdir()) == [
        *("map.db", "map.pcd", "merge.json", "merge.png", "session_0.tum", "session_2.tum")
    ]
    assert np.loadtxt("ab/session_2.tum")[:, 0].tolist() == list(range(18))
    assert largest_error(read_poses("ab/session_2.tum").poses, truth[27:9:-1]) < 0.5

    assert run("merge ab/map.db c.db --out ab")[0] == 0
    assert len(np.loadtxt("ab/session_0.tum")) == 16 + 18
    assert largest_error(read_poses("ab/session_1.tum").poses, truth[22:]) < 1.5
    assert read_map("ab/map.db").locate(clouds[-1]).accepted
    assert read_map("ab/map.previous.db").locate(clouds[0]).accepted


def test_no_command_overwrites_a_foreign_map(run, small_map, second_drive):
    save_drive(second_drive, 3)
    Path("out").mkdir()
    Path("out/map.db").write_text("another program's")
    status, _, err = run("loops scans --odometry odometry.tum --out out")
    assert (status, "map.db is not written" in err) == (0, True)
    assert Path("out/map.pcd").is_file()
    status, _, err = run(f"merge {small_map} --out out")
    assert (status, "no map of clipper_ros" in err) == (2, True)
    assert Path("out/map.db").read_text() == "another program's"


def test_a_drive_that_fails_leaves_the_earlier_map_in_its_place(run, small_map, second_drive):
    save_drive(second_drive, 3)
    for path in Path("scans").iterdir():
        np.save(path, np.ones((3, 3)))
    shutil.copy(small_map, "map.db")
    assert run("loops scans --odometry odometry.tum --out .")[0] == 2
    assert Path("map.db").read_bytes() == small_map.read_bytes()


@pytest.mark.parametrize("suffix", [".pcd", ".ply", ".laz"])
@pytest.mark.parametrize("origin", [0, 5_400_000])
def test_a_cloud_is_written_to_the_millimetre(tmp_path, suffix, origin):
    if suffix == ".laz":
        pytest.importorskip("lazrs")
    points = np.random.default_rng(0).normal(origin, 100, (1000, 3))
    write_cloud(path := tmp_path / f"cloud{suffix}", lambda: iter(np.split(points, [0, 300])))
    assert np.allclose(read_cloud(path), points, rtol=0, atol=1e-3)


def test_the_grid_is_free_where_rays_passed_as_the_map_server_reads_it(run, make_map):
    walls = [sim.Box((8, y, 1.5), (24, 0.2, 3)) for y in (-3, 5)]
    walls += [sim.Box((x, 1, 1.5), (0.2, 8, 3)) for x in (-4, 20)]
    ceiling, crate = sim.Box((8, 1, 3.1), (24, 8, 0.2)), sim.Box((6, 3, 0.9), (2, 2, 1.8))
    lamp = sim.Box((12, -1.5, 2.6), (1, 1, 0.4))
    scene, rng = sim.Scene((*walls, ceiling, crate, lamp)), np.random.default_rng(0)
    poses = [sim.pose(x, 0, 1, yaw=1) for x in np.arange(0, 16, 0.5)]
    make_map("room.db", [sim.scan(scene, T, sim.Lidar(columns=500), rng) for T in poses], poses)
    assert run("export room.db --grid nav/room.yaml --cloud room.ply --resolution 0.1")[0] == 0
    assert np.allclose(np.quantile(read_cloud("room.ply")[:, 1], [0, 1]), [-2.9, 4.9], atol=0.15)

    facts = yaml.safe_load(Path("nav/room.yaml").read_text())
    _, size, _, pixels = Path("nav", facts["image"]).read_bytes().split(b"\n", 3)
    shades = np.frombuffer(pixels, np.uint8).reshape(-1, int(size.split()[0]))[::-1]
    occupancy = shades / 255 if facts["negate"] else 1 - shades / 255
    states = np.select(
        [occupancy >= facts["occupied_thresh"], occupancy <= facts["free_thresh"]], [100, 0], -1
    )

    def around(x, y):
        column, row = ((np.array([x, y]) - facts["origin"][:2]) / facts["resolution"]).astype(int)
        return states[max(row - 1, 0) : row + 2, column - 1 : column + 2]

    assert [around(*at).max() for at in ((3, -2.9), (14, 4.9), (6, 2))] == [100] * 3
    assert not np.any([around(*at) for at in ((2, 0), (10, 3), (12, -1.5), (15, -2))])
    assert (around(6, 3) == -1).all()


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("export MAP", "--cloud FILE"),
        ("export MAP --cloud map.obj", "must end in"),
        ("export MAP --grid map.pgm", "must end in .yaml"),
        ("export MAP --grid a.yaml --min-height 3", "--max-height"),
        ("export MAP --grid a.yaml --resolution 0.002", "coarser"),
        ("export missing.db --cloud a.pcd", "cannot be read"),
        ("localize . --map MAP", "--out DIR"),
        ("localize one.pcd --map MAP --out out", "one cloud"),
    ],
)
def test_mistakes_are_named(run, small_map, line, said):
    status, _, err = run(line.replace("MAP", str(small_map)))
    assert (status, said in err) == (2, True), err
