"""The maps of other systems: clouds, tiles, surveys in feet, and meshes."""

import json
import logging
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import read_cloud, read_map
from clipper_ros import simulation as sim
from clipper_ros.geometry.se3 import apply, invert, pose_gap
from clipper_ros.io.clouds.writers import write_cloud
from clipper_ros.maps.plain import PlainMap

FOOT = 0.3048


def save(path, points):
    write_cloud(path, lambda: iter([points]))


def whole(path):
    parts = []
    PlainMap(path).pieces(parts.append)
    return np.vstack(parts)


def surveyed(room, shapes):
    return np.vstack(list(map(apply, room.lap[::3], room.scans(shapes, room.lap[::3]))))


@pytest.fixture(scope="module")
def cloud(room):
    return surveyed(room, room.shapes)


def test_a_folder_of_tiles_and_the_file_that_lists_them_are_one_map(run, cloud):
    corners = np.floor(cloud[:, :2] / 5).astype(int)
    names = {f"{x}_{y}.pcd": (corners == (x, y)).all(axis=1) for x, y in np.unique(corners, axis=0)}
    for name, is_in in names.items():
        save(f"site/{name}", cloud[is_in])
    lines = ["x_resolution: 5", *(f"{name}: [0, 0]" for name in names)]
    Path("site_metadata.yaml").write_text("\n".join(lines))
    assert len(whole("site")) == len(whole("site_metadata.yaml")) == len(cloud)
    status, out, _ = run("export site --grid a.yaml --cloud a.ply")
    assert (status, "a.yaml: 32" in out) == (0, True), out
    assert np.allclose(np.ptp(read_cloud("a.ply"), axis=0), np.ptp(cloud, axis=0), atol=0.05)
    assert "would be replaced" in run("export a.ply --cloud a.ply")[2]


def test_a_folder_of_scans_is_no_map(run, room):
    for k, points in enumerate(room.scans(room.shapes, [sim.pose(x / 5, 0, 1) for x in range(4)])):
        save(f"scans/{k}.pcd", points)
    status, _, err = run("export scans --grid a.yaml")
    assert (status, "scans and not tiles" in err) == (2, True)


@pytest.mark.parametrize(
    ("wkt", "keys", "units"),
    [
        ('PROJCS["a",GEOGCS["b",UNIT["degree",0.01745]],UNIT["foot",0.3048]]', (), [FOOT] * 3),
        (
            'COMPD_CS["a",PROJCS["b",UNIT["metre",1,AUTHORITY["EPSG","9001"]]],'
            'VERT_CS["c",UNIT["foot",0.3048]]]',
            (),
            [1, 1, FOOT],
        ),
        (
            'PROJCRS["a",ELLIPSOID["b",LENGTHUNIT["metre",1]],LENGTHUNIT["foot",0.3048]]',
            (),
            [FOOT] * 3,
        ),
        ("", (3076, 0, 1, 9002, 4099, 0, 1, 9001), [FOOT, FOOT, 1]),
        ("", (), [1, 1, 1]),
    ],
)
def test_the_unit_of_a_las_file_is_applied_to_a_map_and_named_for_a_scan(
    run, tmp_path, wkt, keys, units
):
    laspy = pytest.importorskip("laspy")
    data = laspy.LasData(laspy.LasHeader(version="1.4", point_format=6))
    table = np.array([1, 1, 0, len(keys) // 4, *keys], "<u2").tobytes()
    data.vlrs.append(
        laspy.VLR("LASF_Projection", *((2112, "", wkt.encode()) if wkt else (34735, "", table)))
    )
    data.x, data.y, data.z = (points := np.arange(30.0).reshape(10, 3)).T
    data.write(path := tmp_path / "map.las")
    assert np.allclose(whole(path), points * units)
    assert np.allclose(read_cloud(path), points)
    for command in (
        f"register {path} {path}",
        f"localize {path} --map {path}",
        f"loops {tmp_path} --out result",
        f"calibrate --source {path} --target {path}",
    ):
        assert ("unit of 0.3048 m" in run(command)[2]) == (FOOT in units), command


@pytest.mark.parametrize("storage", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_a_mesh_is_sampled_and_a_scan_is_found_in_it(room, tmp_path, storage):
    boxes = [*room.shapes, sim.Box((0, 0, -0.15), (16.4, 10.4, 0.3))]
    signs = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5
    sides = [
        np.flatnonzero(signs[:, axis] == sign)[[0, 1, 3, 2]]
        for axis in range(3)
        for sign in (-0.5, 0.5)
    ]
    corners = np.vstack([each.centre + signs * each.size for each in boxes])
    faces = np.vstack([np.add(sides, 8 * k) for k in range(len(boxes))])
    header = f"ply\nformat {storage} 1.0\nelement vertex {len(corners)}\n"
    header += "".join(f"property float {axis}\n" for axis in "xyz")
    header += f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    body = "".join(
        " ".join(map(str, row)) + "\n" for row in [*corners, *np.insert(faces, 0, 4, 1)]
    ).encode()
    if storage != "ascii":
        order = ">" if "big" in storage else "<"
        body = corners.astype(f"{order}f4").tobytes()
        body += b"".join(b"\4" + each.astype(f"{order}i4").tobytes() for each in faces)
    (path := tmp_path / "map.ply").write_bytes(header.encode() + body)
    assert len(whole(path)) > 300_000 > len(read_cloud(path)) == len(corners)
    if storage == "ascii":
        found = read_map(path).locate(room.scans(room.shapes, room.lap[5:6])[0])
        assert found.accepted, found.reason
        assert pose_gap(found.T_target_source, room.lap[5])[0] < 0.15


def test_a_map_that_was_rounded_to_float32_gets_a_warning_each_time(
    cloud, tmp_path, caplog, monkeypatch
):
    # Once another test has imported `launch`, new loggers hand nothing on.
    monkeypatch.setattr(logging.getLogger("clipper_ros"), "propagate", True)
    np.save(tmp_path / "exact.npy", far := np.add(cloud, (400_000, 2_500_000, 0)))
    np.save(tmp_path / "rounded.npy", far.astype(np.float32))
    for name in ("exact", "rounded", "rounded"):
        read_map(tmp_path / f"{name}.npy")
    assert caplog.text.count("rounded to 0.25 m") == len(caplog.records) == 2


def test_clouds_merge_unless_a_wall_contradicts(run):
    def mapped(shapes, xs):
        poses, rng = [sim.pose(x, 0, 1.8) for x in xs], np.random.default_rng(0)
        lidar = sim.Lidar(columns=400, max_range=30)
        return np.vstack([apply(T, sim.scan(sim.Scene(shapes), T, lidar, rng)) for T in poses])

    T, shapes = sim.pose(30, -4, 2, yaw=2), tuple(sim.street(0).shapes)
    save("a.pcd", cloud := mapped(shapes, range(-20, 21, 4)))
    save("b.pcd", apply(invert(T), mapped(shapes, range(-10, 19, 4))))
    save("c.pcd", mapped((*shapes, sim.Box((0, 2.5, 2), (20, 1, 4))), range(-18, 19, 4)))
    assert run("merge a.pcd b.pcd c.pcd --out site")[0] == 1
    first, second, third = json.loads(Path("site/merge.json").read_text())["sessions"]
    assert np.allclose(first["T_map_input"], np.eye(4))
    assert pose_gap(np.array(second["T_map_input"]) @ invert(T), np.eye(4))[0] < 0.1
    assert (third["merged"], "contradicts" in third["reason"]) == (False, True), third
    assert np.allclose(np.ptp(read_cloud("site/map.pcd"), axis=0), np.ptp(cloud, axis=0), atol=1)


def test_a_tilted_cloud_is_refused_with_the_command_that_levels_it(run, cloud):
    save("my map.pcd", apply(sim.pose(pitch=0.3), cloud))
    status, _, err = run("export --grid a.yaml", "my map.pcd")
    assert (status, "17 degrees" in err, Path("a.yaml").exists()) == (2, True, False)
    assert "clipper-ros edit 'my map.pcd' --level --out level.pcd" in err
    assert run("edit --level --out level.pcd", "my map.pcd")[0] == 0
    assert np.ptp(read_cloud("level.pcd")[:, 2]) < 3.2
    assert run("export level.pcd --grid a.yaml")[0] == 0


def test_each_storey_is_written_or_one_is_chosen(run, cloud):
    save("a.pcd", np.vstack([cloud, np.add(cloud, (0, 0, 3.3))]))
    status, _, err = run("export a.pcd --grid all/a.yaml")
    assert (status, "2 storeys" in err) == (0, True)
    assert run("export a.pcd --grid b.yaml --storey 1")[0] == 0
    assert Path("b.pgm").read_bytes() == Path("all/a_storey_1.pgm").read_bytes()
    assert "1 at z = 3.3" in run("export a.pcd --grid c.yaml --storey 2")[2]
