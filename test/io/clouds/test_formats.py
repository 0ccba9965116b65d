"""Each format gives its finite points exactly, and each fault its cause."""

import numpy as np
import pytest

from clipper_ros import InputError, read_cloud
from clipper_ros.io import records, text
from clipper_ros.io.clouds import list_clouds
from clipper_ros.io.clouds.formats import read_timed_cloud, remark_on
from clipper_ros.simulation import SPINNING_16, pose, street_pair


@pytest.mark.parametrize("small_blocks", [False, True])
def test_every_sample_gives_its_finite_points(samples, saved, points, monkeypatch, small_blocks):
    if small_blocks:
        monkeypatch.setattr(records, "BLOCK_BYTES", 60)
        monkeypatch.setattr(text, "BLOCK_CHARACTERS", 40)
    for name, contents in samples.items():
        cloud = read_cloud(saved(name, contents))
        returns = points[points.any(axis=1)] if name.endswith(".ptx") else points
        np.testing.assert_array_equal(cloud, returns, err_msg=name)
        assert cloud.dtype == np.float64
        assert cloud.flags.writeable


@pytest.mark.parametrize("name", ["ascii.pcd", "ascii.ply", "two_scans.pts"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_text_formats_survive_an_editor(samples, saved, points, name, encoding, newline):
    edited = samples[name].decode().replace("\n", newline).replace(" ", "\t").encode(encoding)
    np.testing.assert_array_equal(read_cloud(saved(name, edited)), points)


def test_text_keeps_map_coordinates_whatever_type_the_header_states(samples, saved):
    contents = samples["ascii.pcd"].replace(b"-2.25", b"5400000.123")
    assert read_cloud(saved("utm.pcd", contents))[0, 1] == 5400000.123


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("ascii.pcd", b"7.125 8.0 9.5\n", b"", "has 5 of the 6 points"),
        ("ascii.pcd", b"9.5\n", b"9.5\n1 2 3\n", "more rows than"),
        ("ascii.pcd", b"5.5", b"5.S", "line 14: '5.S' is not a number"),
        ("ascii.pcd", b"5.5 ", b"", "line 14 has 2 values"),
        ("binary.pcd", b"POINTS 6", b"POINTS 7", "POINTS 7 is not WIDTH 3"),
        ("binary.pcd", b"WIDTH 3", b"WIDTH -3", "whole number"),
        ("binary.pcd", b"x y z", b"x y w", "no field 'z'"),
        ("binary.pcd", b"SIZE 4 4 4", b"SIZE 4 4", "differ in length"),
        ("binary.pcd", b"SIZE 4 4 4", b"SIZE 4 4 3", "unknown type"),
        ("binary.pcd", b"DATA binary", b"DATA zipped", "save as ascii"),
        ("binary.pcd", b"DATA", b"ATAD", "no DATA line"),
        ("binary.pcd", b"DATA", b"DATA:", "no DATA line"),
        ("compressed.pcd", b"\x07", b"\xff", "corrupt"),
        ("little.ply", b"vertex 6", b"vertex 7", "truncated"),
        ("little.ply", b"vertex", b"corner", "no vertex element"),
        ("little.ply", b"float x", b"real x", "unknown type 'real'"),
        ("big.ply", b"face 2", b"face 9999", "truncated"),
        ("rows.npy", b"(6, 5)", b"(15,2)", r"shape \(15, 2\)"),
        ("rows.npy", b"'<f4'", b"'|O' ", "plain numbers"),
        ("kitti.bin", b"\xc0\x3f", b"", "truncated"),
        ("lists.ply", b"vertex 6", b"vertex 7", "truncated"),
        ("ascii_lists.ply", b"vertex 6", b"vertex 7", "truncated"),
        ("two_scans.ptx", b"7.125 8.0 9.5 0.5\n", b"", "truncated"),
    ],
)
def test_a_damaged_file_names_itself_and_its_fault(samples, saved, name, old, new, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_cloud(saved(name, samples[name].replace(old, new)))


@pytest.fixture(scope="module")
def scan():
    return street_pair(0, SPINNING_16)[0][:8400]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize(
    ("code", "rest"),
    [
        *[("<f4", ["<f4"] * extra) for extra in range(4)],
        ("<f8", []),
        ("<f8", ["<f8"]),
        ("<f4", ["<f4", "<u4", "<u2", "u1", "<u2", "<u4"]),
        ("<f4", ["<f4", "<u2", "<f4"]),
        ("<f4", ["<f4", "<u4"]),
    ],
)
def test_the_layout_of_a_bin_is_told_from_its_values(saved, scan, code, rest, shuffled):
    rng = np.random.default_rng(0)
    scan = rng.permutation(scan) if shuffled else scan
    others = [rng.integers(0, top, len(scan)) for top in (255, 32, 3, 9, 99, 250)[: len(rest)]]
    rows = np.rec.fromarrays([*scan.T, *others], dtype=",".join([code] * 3 + rest))
    np.testing.assert_array_equal(read_cloud(saved("scan.bin", rows.tobytes())), scan)
    with pytest.raises(InputError, match=f"truncated.* {rows.itemsize} bytes"):
        read_cloud(saved("cut.bin", rows.tobytes()[:-4]))


@pytest.mark.parametrize("shrunk", [1, 20])
def test_nclt_counts_in_steps_of_five_millimetres(saved, scan, shrunk):
    steps = np.c_[np.round((scan / shrunk + 100) * 200), np.arange(len(scan)) % 8192]
    cloud = read_cloud(saved("scan.bin", steps.astype("<u2").tobytes()))
    np.testing.assert_allclose(cloud, scan / shrunk, atol=0.003)


def test_a_bin_of_something_else_is_refused(saved):
    with pytest.raises(InputError, match="state their layout"):
        read_cloud(saved("noise.bin", np.random.default_rng(0).bytes(48_000)))


def test_the_scans_of_an_e57_are_joined_by_their_poses(tmp_path, saved, points):
    pye57 = pytest.importorskip("pye57")
    fields = {f"cartesian{axis}": points[:, k].copy() for k, axis in enumerate("XYZ")}
    with pye57.E57(str(path := tmp_path / "site.e57"), "w") as file:
        file.write_scan_raw(fields)
        file.write_scan_raw(
            fields, rotation=np.r_[1.0, 0, 0, 1] / 2**0.5, translation=np.r_[9.0, 0, 0]
        )
    moved = points @ pose(yaw=np.pi / 2)[:3, :3].T + (9, 0, 0)
    np.testing.assert_allclose(read_cloud(path), np.vstack([points, moved]), atol=1e-6)
    with pytest.raises(InputError, match="corrupt"):
        read_cloud(saved("cut.e57", path.read_bytes()[:-1024]))


def test_a_viewpoint_is_remarked_on_and_not_applied(samples, saved, points):
    moved = saved("moved.pcd", samples["binary.pcd"].replace(b"POINT 0 0", b"POINT 5 0"))
    assert "VIEWPOINT (5 0 0 1 0 0 0) is not applied" in remark_on(moved)
    np.testing.assert_array_equal(read_cloud(moved), points)
    assert [name for name, data in samples.items() if remark_on(saved(name, data))] == []


def test_the_time_of_each_point_is_read_on_request(samples, saved, points):
    for name in ("ascii_mixed.pcd", "binary_mixed.PCD", "compressed.pcd"):
        timed = read_timed_cloud(saved(name, samples[name].replace(b"ring", b"time")))
        np.testing.assert_array_equal(timed, np.c_[points, np.ones(4)])
    for name, why in (("little.ply", "no time for each point"), ("kitti.bin", "only PCD and PLY")):
        with pytest.raises(InputError, match=why):
            read_timed_cloud(saved(name, samples[name]))


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_las_keeps_millimetres_in_map_coordinates(tmp_path, saved, points, suffix):
    laspy = pytest.importorskip("laspy")
    utm = points + np.array([500_000.001, 5_400_000.002, 0])
    las = laspy.create()
    las.header.offsets, las.header.scales = utm[0], np.full(3, 0.001)
    las.x, las.y, las.z = utm.T
    las.write(path := tmp_path / f"map{suffix}")
    np.testing.assert_allclose(read_cloud(path), utm, rtol=0, atol=1e-6)
    with pytest.raises(InputError, match=r"truncated|corrupt"):
        read_cloud(saved(f"cut{suffix}", path.read_bytes()[:-40]))


def test_what_is_no_cloud_is_named(tmp_path, saved):
    for path, cause in [
        (tmp_path / "absent.pcd", "No such file"),
        (tmp_path, "a folder"),
        (saved("empty.pcd", b""), "is empty"),
        (saved("drive.bag", b"#ROSBAG V2.0"), "this is a bag"),
        (saved("mesh.stl", b"solid"), "unknown cloud format"),
        (saved("picture.xyz", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"), "not a text table"),
        (None, "expected the path"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_cloud(path)


def test_a_folder_is_listed_in_natural_order_without_its_notes(tmp_path, saved):
    for name in ["10.pcd", "9.5.pcd", "9.25.pcd", "poses.txt", "._9.pcd"]:
        saved(name, b"")
    assert [path.name for path in list_clouds(tmp_path)] == ["9.25.pcd", "9.5.pcd", "10.pcd"]
    saved("map.ply", b"")
    with pytest.raises(InputError, match=r"mixes \.pcd and \.ply"):
        list_clouds(tmp_path)
