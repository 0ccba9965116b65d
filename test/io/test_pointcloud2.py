"""Every layout gives the rows that were sent. The messages are rosbags' own, which need no ROS."""

import array
import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clipper_ros import InputError
from clipper_ros.io.pointcloud2 import decode

types = pytest.importorskip("rosbags.typesys.stores.ros2_humble")

POINTS = np.random.default_rng(0).normal(0, 20, (12, 3)).astype(np.float32)
POINTS[[2, 5, 7]] = [[np.nan] * 3, [0, 0, 0], [np.inf, 1, 2]]


def message(points=POINTS, *, code="<f4", step=16, offsets=(0, 4, 8), names="xyz", height=1, pad=0):
    width = len(points) // height
    record = np.dtype(
        {"names": [*"xyz"], "formats": [code] * 3, "offsets": offsets, "itemsize": step}
    )
    rows = np.full(len(points) * step, 0xAB, np.uint8)
    for axis, name in enumerate("xyz"):
        rows.view(record)[name] = points[:, axis]
    datatype = {"f4": 7, "f8": 8, "i2": 3}[code[1:]]
    fields = [
        types.sensor_msgs__msg__PointField(name, offset, datatype, 1)
        for name, offset in zip(names, offsets, strict=True)
    ]
    data = np.pad(rows.reshape(height, -1), ((0, 0), (0, pad))).ravel()
    return types.sensor_msgs__msg__PointCloud2(
        None, height, width, fields[::-1], code[0] == ">", step, width * step + pad, data, True
    )


LAYOUTS = {
    "velodyne": dataclasses.replace(message(step=22, height=4), row_step=0),
    "ouster": message(step=48, height=3),
    "livox": message(step=26),
    "padded rows": message(height=3, pad=7),
    "padded rows with no row_step": dataclasses.replace(message(height=3, pad=8), row_step=0),
    "row_step of the whole cloud": dataclasses.replace(message(height=3), row_step=12 * 16),
    "big-endian": message(code=">f4"),
    "other order, unaligned": message(step=19, offsets=(13, 1, 6)),
    "upper case": message(names="XYZ"),
    "rclpy's buffer": dataclasses.replace(message(), data=array.array("B", message().data)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_rows_that_were_sent(layout):
    before = bytes(LAYOUTS[layout].data)
    points = decode(LAYOUTS[layout])
    np.testing.assert_array_equal(points, POINTS)
    assert points.dtype == np.float32
    assert bytes(LAYOUTS[layout].data) == before


@pytest.mark.parametrize("code", ["<f8", ">f8"])
def test_float64_keeps_map_coordinates(code):
    utm = POINTS + np.array([500_000.001, 5_400_000.002, 0])
    np.testing.assert_array_equal(decode(message(utm, code=code, step=24, offsets=(0, 8, 16))), utm)


def test_integer_fields_become_floats():
    assert decode(message(np.array([[1, -2, 3]]), code="<i2")).tolist() == [[1.0, -2.0, 3.0]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 0}, "empty"),
        ({"data": message().data[:-1]}, "too short"),
        ({"fields": message(names="xyw").fields}, "no field 'z'"),
        ({"fields": message(names="xxz").fields}, "more than one field 'x'"),
        ({"point_step": 0}, "outside its point_step"),
        ({"width": 2**31, "height": 2**31}, "past the limit"),
    ],
)
def test_a_broken_message_names_its_fault(changes, cause):
    with pytest.raises(InputError, match=cause):
        decode(dataclasses.replace(message(), **changes))


NUMBER = st.integers(0, 40) | st.integers(0, 2**32 - 1)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(
    st.dictionaries(st.sampled_from(["width", "height", "point_step", "row_step"]), NUMBER), NUMBER
)
def test_any_numbers_give_all_the_points_or_an_input_error(changes, number):
    broken = dataclasses.replace(message(height=2), **changes)
    setattr(broken.fields[0], ("offset", "datatype")[number % 2], number // 2)
    try:
        points = decode(broken)
    except InputError:
        return
    assert points.shape == (broken.width * broken.height, 3)
