"""What is whole in a damaged or oddly stored bag is read, and what is not is named."""

import re

import numpy as np
import pytest

from clipper_ros.io.bags import CLOUD, BagWriter, open_bag
from clipper_ros.io.bags.parts import zstd
from clipper_ros.io.skips import Skips
from clipper_ros.simulation import pose

rosbag2 = pytest.importorskip("rosbags.rosbag2")
pytest.importorskip("mcap")

COUNT = 40


def record(path, storage="MCAP", compression=None):
    """Write clouds that fill several chunks. Each cloud's first coordinate is its number."""
    writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        bag = BagWriter(writer)
        for number in range(COUNT):
            points = np.random.default_rng(number).normal(size=(10_000, 3)).astype(np.float32)
            points[0, 0] = number
            bag.cloud("/points", (number + 1) * 10**9, "lidar", points)
    return next(each for each in path.iterdir() if each.name != "metadata.yaml")


def numbers_in(path):
    """Return the numbers of the sound clouds, and the warnings."""
    told = []
    with open_bag(path, Skips(told.append)) as bag:
        clouds = bag.read([bag.find_topic(CLOUD)])
        return [int(each.points[0, 0]) for each in clouds if not each.is_broken], " ".join(told)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("compression", ["FILE", "MESSAGE"])
def test_compressed_files_need_no_metadata(tmp_path, storage, compression):
    file = record(tmp_path / "bag", storage, compression)
    assert numbers_in(tmp_path / "bag") == (list(range(COUNT)), "")
    (tmp_path / "bag/metadata.yaml").unlink()
    assert numbers_in(tmp_path / "bag") == numbers_in(file) == (list(range(COUNT)), "")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("storage_identifier: .*", "storage_identifier: ''"),
        ("offered_qos_profiles: .*", "offered_qos_profiles: '- reliability: 1'"),
        ("rosbag2_bagfile_information", "[unreadable"),
    ],
)
def test_edited_metadata_loses_nothing(tmp_path, old, new):
    record(tmp_path / "bag")
    metadata = tmp_path / "bag/metadata.yaml"
    text, changes = re.subn(old, new, metadata.read_text())
    metadata.write_text(text)
    assert changes
    assert numbers_in(tmp_path / "bag") == (list(range(COUNT)), "")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_cut_file_gives_what_came_before_the_cut(tmp_path, storage, is_compressed):
    file = record(tmp_path / "bag", storage)
    data = file.read_bytes()
    if is_compressed:
        file, data = file.with_name(f"{file.name}.zstd"), zstd().compress(data)
    file.write_bytes(data[: len(data) * 2 // 3])
    numbers, told = numbers_in(file)
    assert numbers == list(range(len(numbers)))
    assert COUNT // 3 < len(numbers) < COUNT
    assert f"{file.name}, which is cut short" in told


def test_fewer_messages_than_the_index_promises_are_counted(tmp_path):
    file = record(tmp_path / "bag")
    data = bytearray(file.read_bytes())
    # An MCAP message record is opcode 5 and its length. Spoil the length of one in the middle.
    starts = [found.start() for found in re.finditer(rb"\x05..\x01\x00{5}", data, re.S)]
    data[starts[len(starts) // 2] + 1 : starts[len(starts) // 2] + 9] = b"\xff" * 8
    file.write_bytes(data)
    numbers, told = numbers_in(tmp_path / "bag")
    assert {0, COUNT - 1} <= set(numbers)
    assert f"yields {len(numbers)} of the {COUNT} messages" in told


def test_a_missing_last_file_is_named(tmp_path):
    file = record(tmp_path / "bag")
    metadata = tmp_path / "bag/metadata.yaml"
    metadata.write_text(
        metadata.read_text().replace(f"- {file.name}", f"- {file.name}\n  - bag_1.mcap")
    )
    numbers, told = numbers_in(tmp_path / "bag")
    assert len(numbers) == COUNT
    assert "bag_1.mcap is missing" in told


def test_a_transform_that_is_no_pose_costs_only_itself(tmp_path):
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        bag = BagWriter(writer)
        bag.transform(1, "base", "wheel", pose(np.nan))
        bag.transform(2, "odom", "base", pose(3))
    with open_bag(tmp_path / "bag", skips := Skips()) as opened:
        assert [link.child for link in opened.read(["/tf"])] == ["base"]
    assert "'wheel' in 'base' is NaN" in skips.first["bad poses"]
