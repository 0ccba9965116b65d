"""Scans through the real node, by topic and by service."""

import array
import itertools
from unittest import mock

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from clipper_ros import register
from clipper_ros.geometry.se3 import apply
from clipper_ros.io.pointcloud2 import decode
from clipper_ros.msg import Associations, Registration, ScanPair
from clipper_ros.ros import conversions
from clipper_ros.ros.conversions import registration_of, to_stamp, xyz_of
from clipper_ros.ros.harness import wait_until
from clipper_ros.srv import RegisterScans

IDS = itertools.count(1)


@pytest.fixture(scope="module")
def node(start_shared_node):
    return start_shared_node("clipper_node", "clipper")


@pytest.fixture(scope="module")
def answers(node):
    return node.probe.listen(Registration, f"{node.name}/registration")


@pytest.fixture(scope="module")
def transforms(node):
    return node.probe.listen(TFMessage, "/tf")


@pytest.fixture(scope="module")
def send(node, answers, transforms):
    publisher = node.probe.publisher(ScanPair, f"{node.name}/scan_pair")

    def send_and_wait(pair):
        pair.id = next(IDS)
        publisher.publish(pair)
        return wait_until(lambda: [one for one in answers if one.id == pair.id], "an answer")[0]

    return send_and_wait


def transforms_at(heard, seconds):
    stamp = to_stamp(seconds)
    return [one for message in heard for one in message.transforms if one.header.stamp == stamp]


@pytest.mark.parametrize(("stamp", "frames"), [(1, ("left", "top")), (2, ("lidar", "lidar"))])
def test_a_pair_gives_its_inliers_and_a_transform(
    node, send, transforms, scan_pair, street, assert_pose, stamp, frames
):
    source, target, truth = street
    pair = scan_pair(stamp=stamp, frames=frames)
    pair.target.header.stamp = to_stamp(77)
    answer = send(pair)

    assert (answer.accepted, answer.reason, answer.scale) == (True, "", 1)
    assert answer.header == Header(stamp=to_stamp(stamp), frame_id=frames[1])
    assert answer.child_frame_id == f"{node.name[1:]}/source"
    assert_pose(answer.transform, truth)
    assert np.linalg.eigvalsh(answer.covariance.reshape(6, 6)).min() > 0
    assert answer.evidence
    assert answer.timings[-1].name == "total"

    (inliers,) = answer.inliers
    gaps = np.linalg.norm(apply(truth, source[inliers.source]) - target[inliers.target], axis=1)
    assert inliers.kind == Associations.POINTS
    assert len(gaps) >= 10
    assert gaps.max() < 2

    (link,) = wait_until(lambda: transforms_at(transforms, stamp), "the transform")
    assert (link.header, link.child_frame_id) == (answer.header, answer.child_frame_id)
    assert link.transform == answer.transform


def test_the_service_gives_what_the_library_does(node, scan_pair, street):
    answer = node.call(RegisterScans, "register_scans", pair=scan_pair(id=900)).registration
    found, expected = registration_of(answer), register(*street[:2])
    assert answer.id == 900
    np.testing.assert_allclose(found.T_target_source, expected.T_target_source, atol=1e-9)
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=1e-6, atol=1e-15)
    np.testing.assert_array_equal(found.pairs, expected.pairs)
    assert found.evidence == pytest.approx(expected.evidence, nan_ok=True)


def test_two_topics_are_paired_by_stamp(node, answers, scan_pair, street, assert_pose):
    sources = node.probe.publisher(PointCloud2, f"{node.name}/source")
    targets = node.probe.publisher(PointCloud2, f"{node.name}/target")
    for stamp in (10.0, 10.1, 10.2):
        sources.publish(scan_pair(stamp=stamp).source)
    targets.publish(scan_pair(stamp=10.11).target)
    (answer,) = wait_until(lambda: [one for one in answers if one.id == 0], "an answer")
    assert answer.header.stamp == to_stamp(10.1)
    assert_pose(answer.transform, street[2])
    assert node.diagnostics(lambda status: status["unpaired"] == "1")


def test_a_refusal_is_published_but_its_transform_is_not(send, transforms, scan_pair):
    pair = scan_pair(stamp=20)
    noise = np.random.default_rng(0).uniform(-20, 20, (pair.source.width, 3))
    pair.source.data = array.array("B", noise.astype("f4").tobytes())
    answer = send(pair)
    assert not answer.accepted
    assert answer.reason
    send(scan_pair(stamp=21))
    wait_until(lambda: transforms_at(transforms, 21), "the next transform")
    assert not transforms_at(transforms, 20)


def test_a_target_without_a_frame_is_answered_and_warned_of(node, send, scan_pair):
    assert send(scan_pair(frames=("", ""))).accepted
    node.process.wait_for_log("a frame id is empty")


@pytest.mark.parametrize("features", ["patches", "planes"])
def test_the_features_parameter_reaches_register(node, send, scan_pair, street, features):
    assert node.set_parameter("features", features).successful
    found = registration_of(send(scan_pair()))
    assert node.set_parameter("features", "keypoints").successful
    expected = register(*street[:2], features=features)
    assert found.accepted == expected.accepted
    np.testing.assert_array_equal(found.pairs, expected.pairs)
    assert len(found.pairs) >= 3


def test_rviz_gets_the_associations_and_the_aligned_clouds(node, send, scan_pair, street):
    source, target, truth = street
    drawn = node.probe.listen(MarkerArray, f"{node.name}/markers")
    overlays = node.probe.listen(PointCloud2, f"{node.name}/overlay")
    inliers = wait_until(
        lambda: (one := send(scan_pair())) and drawn and overlays and one, "RViz"
    ).inliers[0]

    lines = next(one for one in drawn[0].markers if one.type == Marker.LINE_LIST)
    assert lines.header.frame_id == "lidar"
    assert xyz_of(lines.points[0]) == tuple(source[inliers.source[0]])
    assert xyz_of(lines.points[1]) == tuple(target[inliers.target[0]])
    np.testing.assert_allclose(
        decode(overlays[0]), np.vstack([target, apply(truth, source)]), atol=0.3
    )


def as_driver_sends(points, *, step, offsets=(0, 4, 8), names="xyz", code="<f4", **layout):
    """Return a cloud with junk between the fields, and the rows at which `points` stand in it."""
    height, padding, blank = layout.get("height", 1), layout.get("padding", 0), layout.get("blank")
    rows = np.arange(len(points))
    rows += 0 if blank is None else rows // 3 + 1
    width = -(-(rows[-1] + 1) // height)
    full = np.full((height * width, 3), np.nan if blank is None else blank)
    full[rows] = points
    data = np.full((height, width * step + padding), 0xAB, np.uint8)
    for column, offset in zip(full.T, offsets, strict=True):
        field = np.ndarray((height, width), code, data, offset, (data.shape[1], step))
        field[:] = column.reshape(height, width)
    datatype = PointField.FLOAT32 if code[-1] == "4" else PointField.FLOAT64
    fields = [
        PointField(name=name, offset=offset, datatype=datatype, count=1)
        for name, offset in zip(names, offsets, strict=True)
    ]
    cloud = PointCloud2(
        header=Header(frame_id="lidar"),
        height=height,
        width=int(width),
        fields=sorted(fields, key=lambda field: field.offset),
        is_bigendian=code[0] == ">",
        point_step=step,
        row_step=layout.get("row_step", data.shape[1]),
        data=array.array("B", data.tobytes()),
        is_dense=True,
    )
    return cloud, rows


LAYOUTS = {
    "velodyne": {"step": 22, "height": 32, "blank": np.nan, "row_step": 0},
    "ouster": {"step": 48, "height": 64, "blank": 0.0},
    "livox": {"step": 26, "blank": 0.0},
    "hesai": {"step": 26, "blank": np.nan},
    "robosense": {"step": 16, "height": 16, "blank": np.nan},
    "infinities": {"step": 12, "blank": np.inf},
    "padded rows": {"step": 16, "height": 8, "padding": 13},
    "float64": {"step": 32, "offsets": (0, 8, 16), "code": "<f8"},
    "big-endian": {"step": 16, "code": ">f4"},
    "reordered capitals": {"step": 21, "offsets": (13, 1, 5), "names": "XYZ"},
}


@pytest.fixture(scope="module")
def clean(send, scan_pair):
    return registration_of(send(scan_pair()))


@pytest.mark.parametrize("driver", LAYOUTS)
def test_every_layout_gives_the_result_of_a_clean_cloud(send, street, clean, driver):
    source, source_rows = as_driver_sends(street[0], **LAYOUTS[driver])
    target, target_rows = as_driver_sends(street[1], **LAYOUTS[driver])
    found = registration_of(send(ScanPair(source=source, target=target)))
    assert found.accepted
    np.testing.assert_allclose(found.T_target_source, clean.T_target_source, atol=1e-6)
    np.testing.assert_array_equal(found.pairs[:, 0], source_rows[clean.pairs[:, 0]])
    np.testing.assert_array_equal(found.pairs[:, 1], target_rows[clean.pairs[:, 1]])


# sensor_msgs_py ignores the padding of rows, so it is no reference for those.
@pytest.mark.parametrize("driver", [name for name in LAYOUTS if name != "padded rows"])
def test_our_decoder_agrees_with_sensor_msgs_py(street, driver):
    reference = pytest.importorskip(
        "sensor_msgs_py.point_cloud2", reason="this ROS has no sensor_msgs_py"
    )
    cloud, _ = as_driver_sends(street[0], **LAYOUTS[driver])
    ours = decode(cloud)
    theirs = reference.read_points(cloud)
    names = LAYOUTS[driver].get("names", "xyz")
    np.testing.assert_array_equal(ours, np.column_stack([theirs[name] for name in names]))


@pytest.mark.parametrize("shape", [(0, 4), (1, 3), (3, 3), (7, 4), (7, 5)])
def test_a_published_cloud_is_the_same_with_and_without_sensor_msgs_py(shape, monkeypatch):
    library = pytest.importorskip(
        "sensor_msgs_py.point_cloud2", reason="this ROS has no sensor_msgs_py"
    )
    rows = np.asfortranarray(np.random.default_rng(0).normal(size=shape))
    with mock.patch.object(library, "create_cloud", wraps=library.create_cloud) as create_cloud:
        theirs = conversions.to_cloud(rows, Header(frame_id="lidar"))
    assert create_cloud.called == bool(len(rows))
    monkeypatch.setattr(conversions, "point_cloud2", None)
    assert theirs == conversions.to_cloud(rows, Header(frame_id="lidar"))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"width": 0}, "empty"),
        ({"data": array.array("B", bytes(100))}, "too short"),
        ({"fields": [PointField(name="range", datatype=7, count=1)]}, "range"),
        ({"point_step": 0}, "point_step"),
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "limit"),
    ],
)
def test_a_broken_cloud_is_refused_by_name_and_the_node_lives_on(send, scan_pair, damage, cause):
    pair = scan_pair()
    for name, value in damage.items():
        setattr(pair.target, name, value)
    answer = send(pair)
    assert not answer.accepted
    assert answer.reason.startswith("bad_input: in the target")
    assert cause in answer.reason
    assert np.isnan([*xyz_of(answer.transform.translation), answer.transform.rotation.w]).all()
    assert send(scan_pair()).accepted
