"""Each format gives its finite points exactly, and each fault its cause."""

import numpy as np
import pytest

from clipper_ros import InputError, read_cloud
from clipper_ros.io import records, text
from clipper_ros.io.clouds import list_clouds
from clipper_ros.simulation import street_pair


@pytest.mark.parametrize("small_blocks", [False, True])
def test_every_sample_gives_its_finite_points(samples, saved, points, monkeypatch, small_blocks):
    if small_blocks:
        monkeypatch.setattr(records, "BLOCK_BYTES", 60)
        monkeypatch.setattr(text, "BLOCK_CHARACTERS", 40)
    for name, contents in samples.items():
        cloud = read_cloud(saved(name, contents))
        np.testing.assert_array_equal(cloud, points, err_msg=name)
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
        ("kitti.bin", b"\xc0\x3f", b"", "4 float32 values"),
    ],
)
def test_a_damaged_file_names_itself_and_its_fault(samples, saved, name, old, new, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_cloud(saved(name, samples[name].replace(old, new)))


@pytest.mark.parametrize(("width", "code"), [(3, "<f4"), (5, "<f4"), (6, "<f4"), (4, "<f8")])
def test_a_bin_of_another_layout_is_not_taken_for_kitti(saved, width, code):
    rows = np.c_[street_pair()[0][:6000], np.full((6000, 3), 0.3)]
    kitti = saved("kitti.bin", rows[:, :4].astype("<f4").tobytes())
    np.testing.assert_array_equal(read_cloud(kitti), rows[:, :3])
    with pytest.raises(InputError, match="4 float32 values"):
        read_cloud(saved("other.bin", rows[:, :width].astype(code).tobytes()))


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
