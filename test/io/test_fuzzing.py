"""Whatever is done to a file, our parsers give a sound result or an `InputError`.

CLIPPER_ROS_FUZZ_ROUNDS=20000 makes a long run of it.
"""

import os
import random
import re

import numpy as np
import pytest

from clipper_ros import InputError, read_cloud
from clipper_ros.io.documents import read_yaml
from clipper_ros.io.landmarks import read_landmarks, read_pairs
from clipper_ros.io.results import read_transform
from clipper_ros.io.tables import read_poses

ROUNDS = int(os.environ.get("CLIPPER_ROS_FUZZ_ROUNDS", "120"))
TOKENS = [b"", b"0", b"-1", b"9" * 25, b"1e999", b"nan", b"list", b"x", b"\xff\xfe", b"!!int"]
TOKENS += [bytes([byte]) for byte in b'\n\r\0\t ,;"#[{:&*']


def mutate(contents, rng):
    for _ in range(rng.randint(1, 3)):
        at, words = rng.randint(0, len(contents)), list(re.finditer(rb"[\w.]+", contents))
        start, end = rng.choice(words).span() if words else (at, at)
        contents = rng.choice(
            [
                contents[:at],
                contents[:at] + rng.randbytes(1) + contents[at + 1 :],
                contents[:at] + rng.choice(TOKENS) + contents[at:],
                contents[:start] + rng.choice(TOKENS) + contents[end:],
                contents[:at] + contents[start:],
            ]
        )
    return contents


def survivors(read, name, contents, saved):
    rng, results = random.Random(name), []
    for _ in range(ROUNDS):
        try:
            results.append(read(saved(name, mutate(contents, rng))))
        except InputError as error:
            assert name in str(error)
    return results


def test_clouds(samples, saved):
    for name, contents in samples.items():
        for cloud in survivors(read_cloud, name, contents, saved):
            assert cloud.shape[1:] == (3,)
            assert np.isfinite(cloud).all()


@pytest.mark.parametrize(
    ("name", "contents", "read"),
    [
        (
            "planes.csv",
            b'Walls\n"d [m]";nx;ny;nz\n1,5;0;0;1\n-2,5;0;1;0\n',
            lambda path: read_landmarks(path, "planes"),
        ),
        ("pairs.txt", b"# source target\n0 1\n2 3\n", read_pairs),
        ("poses.tum", b"1.5 1 2 3 0 0 0 1\n2.5 1 2 4 0 0 1 0\n", lambda p: read_poses(p).poses),
        ("pose.txt", b"1 0 0 1.5\n0 1 0 2\n0 0 1 3\n0 0 0 1\n", read_transform),
        ("pose.json", b'{"T_target_source": %a}' % np.eye(4).tolist(), read_transform),
    ],
)
def test_tables(saved, name, contents, read):
    columns = read(saved(name, contents)).shape[1:]
    for rows in survivors(read, name, contents, saved):
        assert rows.shape[1:] == columns
        assert np.isfinite(rows).all()


def test_yaml(saved):
    contents = b"format_version: 1\nsensors:\n  - frame: 'left'\n    xyz: [0.5, 1e-3, 2]\n"
    for document in survivors(read_yaml, "rig.yaml", contents, saved):
        assert all(isinstance(key, str) for key in document)
