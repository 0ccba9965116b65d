"""Parameters: checked by the real node, and the same in the code, the YAML file and the docs."""

import dataclasses
import importlib.util
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from rcl_interfaces.srv import DescribeParameters, ListParameters, SetParameters
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from clipper_ros import InputError
from clipper_ros.ros.base.parameters import NodeSettings, setting, with_changes
from clipper_ros.ros.clipper.solving import ClipperSettings
from clipper_ros.ros.harness import Process, node_command, wait_until
from clipper_ros.ros.harness.probe import Remote
from clipper_ros.srv import RegisterScans

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def node(start_shared_node):
    return start_shared_node("clipper_node", "clipper", {"point_epsilon": 1, "of_another_node": 3})


def test_the_file_and_the_docs_agree_with_the_code(check_documented):
    check_documented(ClipperSettings, "clipper.yaml", "ros.md")


def test_the_docs_list_the_topics_and_services_of_the_node(node):
    graph, where = node.probe.node, ("clipper", node.name.rpartition("/")[0])
    lists = (
        graph.get_publisher_names_and_types_by_node,
        graph.get_subscriber_names_and_types_by_node,
        graph.get_service_names_and_types_by_node,
    )
    of_any_node = ("rcl_interfaces", "lifecycle_msgs", "type_description_interfaces")
    page = (ROOT / "docs/ros.md").read_text()
    documented = set(re.findall(r"^\| `([~/]\S+)` \| `(\w+/\w+)`", page, re.MULTILINE))
    assert documented == {
        (name.replace(node.name, "~"), re.sub("/(msg|srv)/", "/", kind))
        for names_and_types in lists
        for name, (kind,) in names_and_types(*where)
        if not kind.startswith(of_any_node)
    }


def test_the_rviz_layout_shows_topics_of_the_node(node):
    layout = yaml.safe_load((ROOT / "config/clipper.rviz").read_text())
    displays = layout["Visualization Manager"]["Displays"]
    shown = {each["Topic"]["Value"] for each in displays if "Topic" in each}
    namespace = node.name.rpartition("/")[0]
    assert shown
    assert all(node.probe.node.count_publishers(f"{namespace}/{topic}") for topic in shown)


def test_every_parameter_is_described_and_every_number_has_a_range(node):
    fields = dataclasses.fields(ClipperSettings)
    answer = node.call(DescribeParameters, "describe_parameters", names=[f.name for f in fields])
    for field, descriptor in zip(fields, answer.descriptors, strict=True):
        assert descriptor.description
        assert len(descriptor.integer_range) == (type(field.default) is int)
        assert len(descriptor.floating_point_range) == (type(field.default) is float)


def test_a_whole_number_serves_as_a_length_and_a_foreign_name_is_only_warned_of(node):
    assert node.parameter("point_epsilon") == 1.0
    assert "ignoring 'of_another_node'" in node.process.log


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("voxel_size", -1.0, "out of range"),
        ("voxel_size", float("nan"), "out of range"),
        ("voxel_size", "fine", "type"),
        ("plane_sigma", 0.0, "out of range"),
        ("patch_epsilon_angle", 9.0, "out of range"),
        ("queue_length", 0, "out of range"),
        ("queue_length", 101, "out of range"),
        ("features", "patch", "one of keypoints, patches, planes"),
        ("autostart", False, "fixed while the node is configured"),
    ],
)
def test_a_bad_value_is_rejected_with_its_reason_and_the_old_one_stays(node, name, value, reason):
    before = node.parameter(name)
    result = node.set_parameter(name, value)
    assert not result.successful
    assert reason in result.reason
    assert node.parameter(name) == before


def test_the_parameters_of_tf_take_effect_at_once(node, scan_pair):
    heard = node.probe.listen(TFMessage, "/tf")
    for name, value in [
        ("child_frame_id", "lidar"),
        ("publish_tf", False),
        ("child_frame_id", "unpublished"),
        ("child_frame_id", "left"),
        ("publish_tf", True),
    ]:
        assert node.set_parameter(name, value).successful
        assert node.call(RegisterScans, "register_scans", pair=scan_pair()).registration.accepted
    wait_until(lambda: heard, "a transform")
    assert [message.transforms[0].child_frame_id for message in heard] == ["left"]
    node.process.wait_for_log("'lidar' cannot be its own parent")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("/**: {ros__parameters: {voxelsize: 0.5}}", "did you mean 'voxel_size'?"),
        ("/**: {ros__parameters: {queue_length: 0}}", "queue_length must be from 1 to 100, not 0"),
        ("/**: {ros__parameters: {child_frame_id: []}}", "child_frame_id must be text"),
        ("voxel_size: 0.5", "under /** and ros__parameters"),
    ],
)
def test_a_bad_file_stops_the_start_with_a_message(tmp_path, text, message):
    (file := tmp_path / "mine.yaml").write_text(text)
    with Process([*node_command("clipper_node"), "--params-file", str(file)]) as process:
        process.wait_for_log(message)
        assert process.popen.wait(30) == 2
    assert "Traceback" not in process.log


def test_a_file_under_the_wrong_node_name_is_warned_of(tmp_path):
    (file := tmp_path / "mine.yaml").write_text("clipper_node:\n ros__parameters:\n  voxel_size: 1")
    with Process([*node_command("clipper_node"), "--params-file", str(file)]) as process:
        process.wait_for_log(
            "sets voxel_size, but not for this node; put them under /** or /clipper"
        )


def values_of(node):
    names = node.call(ListParameters, "list_parameters").result.names
    return {name: node.parameter(name) for name in names}


@pytest.mark.parametrize("name", ["clipper", "loop_closure", "calibration"])
def test_a_dump_of_the_parameters_starts_the_node_again(start_node, probe, tmp_path, name):
    first = start_node(f"{name}_node", name, {"silence_timeout": 7.0})
    values, file = values_of(first), tmp_path / "dump.yaml"
    if importlib.util.find_spec("ros2param"):
        ros2_param = ["ros2", "param", "dump", "--no-daemon", "--timeout", "30", first.name]
        file.write_bytes(subprocess.check_output(ros2_param, timeout=60))
    else:
        file.write_text(yaml.safe_dump({first.name: {"ros__parameters": values}}))
    file.write_text(file.read_text().replace(first.name, f"/again/{name}"))

    with Process([*node_command(f"{name}_node", "again"), "--params-file", str(file)]) as process:
        second = Remote(probe, f"/again/{name}", process)
        second.wait_until_active()
        assert values_of(second) == values
    assert "ignoring" not in process.log


def test_a_list_can_be_emptied_whatever_type_ros_gives_that(start_node):
    node = start_node("calibration_node", "calibration", {"autostart": False, "guesses": [0.0] * 6})
    assert "a list of numbers" in node.set_parameter("guesses", ["left"] * 6).reason
    assert "a list of numbers" in node.set_parameter("guesses", None).reason
    assert node.parameter("guesses") == [0.0] * 6
    # What `ros2 param set` and `ros2 param load` make of [].
    empty = Parameter("guesses", Parameter.Type.BOOL_ARRAY, []).to_parameter_msg()
    assert node.call(SetParameters, "set_parameters", parameters=[empty]).results[0].successful
    assert node.parameter("guesses") == []
    assert node.change_state("configure")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Example(NodeSettings):
    frame: str = setting("", "")
    topics: tuple[str, ...] = setting((), "")
    offset: tuple[float, ...] = setting((0.0,), "")


def test_lists_become_tuples_of_their_type():
    changed = with_changes(Example(), {"topics": ["a", "b"], "offset": [1, 2]})
    assert (changed.topics, changed.offset) == (("a", "b"), (1.0, 2.0))


@pytest.mark.parametrize(
    "change",
    [{"frame": 7}, {"topics": "a"}, {"offset": 1.0}, {"autostart": 1}, {"silence_timeout": True}],
)
def test_a_value_of_another_type_is_not_converted_silently(change):
    with pytest.raises(InputError, match=f"{next(iter(change))} must be"):
        with_changes(Example(), change)
