"""Small files in every format that we parse, all of the same points."""

import io
import struct

import numpy as np
import pytest

POINTS = np.array([[1.5, -2.25, 3.0], [4.0, 5.5, -6.75], [0.0, 0.0, 0.0], [7.125, 8.0, 9.5]])
WITH_GAPS = np.insert(POINTS, [1, 3], [[np.nan] * 3, [1, np.inf, 2]], axis=0)


def pcd(storage, body, fields="x y z", sizes="4 4 4", kinds="F F F", counts="1 1 1"):
    header = (
        f"# .PCD v0.7\nVERSION 0.7\nFIELDS {fields}\nSIZE {sizes}\nTYPE {kinds}\nCOUNT {counts}\n"
        f"WIDTH 3\nHEIGHT 2\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS 6\nDATA {storage}\n"
    )
    return header.encode() + body


def ply(storage, body, kind="float", before=""):
    properties = "".join(f"property {kind} {axis}\n" for axis in "xyz")
    header = f"ply\nformat {storage} 1.0\n{before}element vertex 6\n{properties}end_header\n"
    return header.encode() + body


def text(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows.tolist()).encode()


def ptx(points, at):
    axes, matrix = text(np.vstack([at, np.eye(3)])), np.eye(4)
    matrix[3, :3] = at
    body = text(np.c_[points - at, np.full(len(points), 0.5)])
    return b"1\n%d\n" % len(points) + axes + text(matrix) + body


def lzf_literals(data):
    packed = b"".join(bytes([7]) + data[at : at + 8] for at in range(0, len(data), 8))
    return struct.pack("<II", len(packed), len(data)) + packed


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


@pytest.fixture
def points():
    """What each of `samples` reads as."""
    return POINTS.copy()


@pytest.fixture(scope="session")
def samples():
    """File name: contents. Each holds `points`, with two rows that are not finite among them."""
    floats, padded = WITH_GAPS.astype("<f4"), np.c_[WITH_GAPS, np.ones((6, 2))].astype("<f4")
    mixed = np.zeros(6, [("ring", "<u2", 3), ("Z", "<f8"), ("X", "<f4"), ("Y", "<f8")])
    mixed["X"], mixed["Y"], mixed["Z"], mixed["ring"] = *WITH_GAPS.T, 1
    fields = ("ring Z X Y", "2 8 4 8", "U F F F", "3 1 1 1")
    by_field = b"".join(mixed[name].tobytes() for name in mixed.dtype.names)
    faces = "element face 2\nproperty list uchar int vertex_indices\n"
    two_faces = struct.pack(">B3iB4i", 3, 0, 1, 2, 4, 0, 1, 2, 3)
    listed = b"property list uint uchar _\nproperty float y"
    rows = list(enumerate(WITH_GAPS.tolist()))
    lists = b"".join(struct.pack(f"<fI{k}xff", x, k, y, z) for k, (x, y, z) in rows)
    text_lists = "".join(f"{x} {k} {'7 ' * k}{y} {z}\n" for k, (x, y, z) in rows).encode()
    return {
        "lists.ply": ply("binary_little_endian", lists).replace(b"property float y", listed),
        "ascii_lists.ply": ply("ascii", text_lists).replace(b"property float y", listed),
        "two_scans.ptx": ptx(POINTS[:1], (1, 2, 3)) + ptx(POINTS[1:], (0, 0, 0)),
        "coloured.xyzrgb": text(np.c_[WITH_GAPS, np.ones((6, 3))]),
        "ascii.pcd": pcd("ascii", text(WITH_GAPS)),
        "ascii_mixed.pcd": pcd("ascii", text(padded[:, [3, 3, 4, 2, 0, 1]]), *fields),
        "binary.pcd": pcd("binary", floats.tobytes() + bytes(100)),
        "binary_mixed.PCD": pcd("binary", mixed.tobytes(), *fields),
        "compressed.pcd": pcd("binary_compressed", lzf_literals(by_field), *fields),
        "ascii.ply": ply("ascii", b"3 0 1 2\n4 0 1 2 3\n" + text(WITH_GAPS), before=faces),
        "little.ply": ply("binary_little_endian", floats.tobytes()),
        "big.ply": ply(
            "binary_big_endian", two_faces + WITH_GAPS.astype(">f8").tobytes(), "double", faces
        ),
        "misnamed.bin": ply("binary_little_endian", floats.tobytes()),
        "kitti.bin": padded[:, :4].tobytes(),
        "nuscenes.pcd.bin": padded.tobytes(),
        "rows.npy": npy(np.asfortranarray(padded)),
        "organised.npy": npy(WITH_GAPS.reshape(2, 3, 3)),
        "fields.npy": npy(mixed),
        "plain.xyz": text(padded),
        "two_scans.pts": b"2\n" + text(padded[:2]) + b"4\n" + text(padded[2:]),
        "named.csv": b"z,y,x\n" + text(WITH_GAPS[:, ::-1]).replace(b" ", b","),
    }


@pytest.fixture
def saved(tmp_path):
    """A function that saves bytes or text under a name, and returns the path."""

    def save(name, contents):
        (tmp_path / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return tmp_path / name

    return save
