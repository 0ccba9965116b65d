"""The limits are the documented ones, and hold in a process with little memory to spare."""

import json
import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import InputError, limits, read_cloud
from clipper_ros.io.documents import read_yaml
from clipper_ros.io.landmarks import read_pairs

ROOT = Path(__file__).resolve().parents[2]

READ_UNDER_A_CAP = """
import contextlib, json, resource, sys
from clipper_ros import InputError, read_cloud
with contextlib.suppress(ImportError):
    import laspy
in_use = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + int(sys.argv[1]) * 2**20,) * 2)
for path in sys.argv[2:]:
    try:
        print(json.dumps(len(read_cloud(path))))
    except InputError as error:
        print(json.dumps(str(error)))
"""


def read_under_a_cap(spare_megabytes, *paths):
    if sys.platform != "linux":
        pytest.skip("the cap on memory needs Linux")
    command = [sys.executable, "-c", READ_UNDER_A_CAP, str(spare_megabytes), *paths]
    output = subprocess.check_output(command, cwd=ROOT, text=True)
    return [json.loads(line) for line in output.splitlines()]


def claiming(contents, count):
    contents = contents.replace(b"WIDTH 3\nHEIGHT 2", b"WIDTH %d\nHEIGHT 1" % count)
    contents = re.sub(rb"(POINTS|vertex) 6", rb"\1 %d" % count, contents)
    return re.sub(rb"\(6, 5\), } {20}", (b"(%d, 5), }" % count).ljust(29), contents)


def grown(path, size):
    """Extend a file with zeros that take no room on disk."""
    os.truncate(path, size)
    return path


def test_the_table_in_the_manual_has_every_limit_at_its_value():
    rows = re.findall(r"\| ([\d,]+) \| `(MAX_\w+)` \|", (ROOT / "docs" / "limits.md").read_text())
    documented = {name: int(value.replace(",", "")) for value, name in rows}
    assert documented == {name: v for name, v in vars(limits).items() if name.startswith("MAX_")}


def test_a_claimed_or_real_excess_is_refused_before_it_is_allocated(samples, saved):
    causes = {}
    for name in ("ascii.pcd", "binary.pcd", "compressed.pcd", "ascii.ply", "big.ply", "rows.npy"):
        causes[saved("huge_" + name, claiming(samples[name], 10**12))] = "limit of 50,000,000"
        causes[saved("false_" + name, claiming(samples[name], 49_000_000))] = "truncated|corrupt"
    wide = samples["binary_mixed.PCD"].replace(b"COUNT 3", b"COUNT 9999999999")
    causes[saved("wide.pcd", wide)] = "bytes a point are past the limit"
    causes[saved("header.npy", b"\x93NUMPY\x02\x00\xff\xff\xff\xff{")] = "no .npy file"
    causes[grown(saved("header.ply", b"ply\n"), 2**30)] = "header within the limit of 1,048,576"
    causes[grown(saved("line.xyz", b"1 2 3 "), 2**27)] = "in a line are past the limit"
    causes[grown(saved("many.bin", b""), 16 * (limits.MAX_POINTS + 1))] = "limit of 50,000,000"
    causes[grown(saved("large.pcd", b""), limits.MAX_FILE_BYTES + 1)] = "bytes are past the limit"
    for (path, cause), message in zip(causes.items(), read_under_a_cap(64, *causes), strict=True):
        assert re.search(cause, message.removeprefix(str(path))), message


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_a_false_count_in_las_is_refused_before_it_is_allocated(tmp_path, saved, suffix):
    las = pytest.importorskip("laspy").create()
    las.x = las.y = las.z = np.arange(3.0)
    las.write(path := tmp_path / f"map{suffix}")
    header = path.read_bytes()
    paths = [
        saved(f"{count}{suffix}", header[:107] + struct.pack("<I", count) + header[111:])
        for count in (4_000_000_000, 49_000_000)
    ]
    huge, false = read_under_a_cap(512, *paths)
    assert "limit of 50,000,000" in huge
    assert re.search("truncated|corrupt", false)


def test_twenty_million_points_need_little_more_memory_than_their_array(samples, saved):
    count = 20_000_000
    header = claiming(samples["binary.pcd"], count).partition(b"binary\n")[0] + b"binary\n"
    path = grown(saved("map.pcd", header), len(header) + 12 * count)
    assert read_under_a_cap(24 * count // 2**20 + 64, path) == [count]


def test_tables_and_documents_have_their_limits(saved, monkeypatch):
    with pytest.raises(InputError, match="limit of 16,777,216"):
        read_yaml(grown(saved("rig.yaml", "a: 1"), limits.MAX_DOCUMENT_BYTES + 1))
    with pytest.raises(InputError, match="limit of 250,000"):
        read_pairs(saved("pairs.txt", "0 1\n" * (limits.MAX_ASSOCIATIONS + 1)))
    monkeypatch.setattr(limits, "MAX_POINTS", 10)
    with pytest.raises(InputError, match="11 lines are past the limit of 10"):
        read_cloud(saved("points.xyz", "1 2 3\n" * 11))
