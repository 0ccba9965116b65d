"""The LZF kernel and its twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros.kernels.lzf import unpack_lzf


def unpacked(body, packed, size):
    out = np.zeros(size, np.uint8)
    return out[: body(np.frombuffer(packed, np.uint8), out)].tobytes()


@pytest.mark.parametrize("body", [unpack_lzf, unpack_lzf.plain])
@pytest.mark.parametrize(
    ("packed", "expected"),
    [
        (b"\x02abc\x20\x02", b"abcabc"),
        (b"\x01ab\x60\x01\x00!", b"abababa!"),
        (b"\x00a\xe0\xff\x00\x00b\x21\x00", b"a" * 265 + b"baaa"),
        (b"\x00a\x20\x01\x00b", b"a"),
    ],
)
def test_literals_copies_and_a_copy_from_before_the_start(body, packed, expected):
    assert unpacked(body, packed, 300) == expected


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.sampled_from([0, 1, 3, 31, 32, 64, 224, 255]), max_size=30), st.integers(0, 400))
def test_the_twins_agree_on_any_bytes(tail, size):
    packed = bytes([31, *range(32), *tail])
    assert unpacked(unpack_lzf, packed, size) == unpacked(unpack_lzf.plain, packed, size)
