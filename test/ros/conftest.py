"""Fixtures that start real nodes as processes. Without ROS, every file here skips with a reason.

ROS is imported inside the fixtures, since this file is loaded without it too.
"""

import dataclasses
import importlib.util
import itertools
import json
import os
import shutil
import signal
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

# Humble checks the type of every field that is set, and later releases only with this. A message
# reads it on import, and the processes that the tests start inherit it.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

ROOT = Path(__file__).resolve().parents[2]
HAS_ROS = all(importlib.util.find_spec(name) for name in ("rclpy", "clipper_ros.msg"))
NAMESPACES = (f"test{number}" for number in itertools.count())


if not HAS_ROS:

    class ModuleWithoutRos(pytest.Module):
        def collect(self):
            pytest.skip("needs ROS 2 and the built messages; scripts/test sets both up")

    def pytest_pycollect_makemodule(module_path, parent):
        return ModuleWithoutRos.from_parent(parent, path=module_path)


@pytest.fixture(scope="package", autouse=True)
def _private_domain():
    from clipper_ros.ros.harness import private_domain

    with private_domain():
        yield


def _probe():
    from clipper_ros.ros.harness.probe import Probe

    with Probe() as probe:
        yield probe


def _starter(probe):
    from clipper_ros.ros.harness import Process, node_command
    from clipper_ros.ros.harness.probe import Remote

    started = []

    def start(
        executable,
        name,
        parameters=None,
        remappings=None,
        environment=None,
        wait=True,
        namespace="",
    ):
        """Start a node in a namespace of its own, and wait until it is active or answers."""
        namespace = namespace or next(NAMESPACES)
        command = node_command(executable, namespace, parameters, remappings)
        started.append(process := processes.enter_context(Process(command, environment)))
        node = Remote(probe, f"/{namespace}/{name}", process)
        if wait:
            node.wait_until_active() if (parameters or {}).get("autostart", True) else node.state()
        return node

    with ExitStack() as processes:
        yield start
    for process in started:
        print(process.log)
        assert "Traceback" not in process.log


@pytest.fixture
def probe():
    """The test's own node."""
    yield from _probe()


@pytest.fixture
def start_node(probe):
    """`start_node(executable, name, ...)` gives a `Remote`. A traceback in its log fails."""
    yield from _starter(probe)


@pytest.fixture(scope="module")
def shared_probe():
    """Like `probe`, for a whole file."""
    yield from _probe()


@pytest.fixture(scope="module")
def start_shared_node(shared_probe):
    """Like `start_node`, for a node that serves a whole file."""
    yield from _starter(shared_probe)


@pytest.fixture
def start_here():
    """`start_here(node_class, *arguments)` gives an active node in this process, not spinning."""
    import rclpy

    def start(node_class, *arguments):
        node = node_class(*arguments)
        for step in (node.destroy_node, node.worker.close, node.trigger_shutdown):
            nodes.callback(step)
        node.trigger_configure()
        node.trigger_activate()
        return node

    rclpy.init(args=[])
    with ExitStack() as nodes:
        nodes.callback(rclpy.shutdown)
        yield start


@pytest.fixture
def launch(probe):
    """`launch(file, node_name, **arguments)` runs `ros2 launch` and gives the active `Remote`.

    `file` is the name of one of ours, or the `Path` of another.
    """
    pytest.importorskip("launch_ros", reason="this ROS has no launch_ros")
    if not shutil.which("ros2"):
        pytest.skip("this ROS has no ros2 command")
    from clipper_ros.ros.harness import Process
    from clipper_ros.ros.harness.probe import Remote

    def start(file, name, **arguments):
        namespace = arguments.setdefault("namespace", next(NAMESPACES))
        given = [f"{key}:={value}" for key, value in arguments.items() if value != ""]
        where = [str(file)] if isinstance(file, Path) else ["clipper_ros", file]
        process = Process(["ros2", "launch", "--noninteractive", *where, *given])
        processes.callback(lambda: (process.stop(signal.SIGINT), print(process.log)))
        node = Remote(probe, f"/{namespace}/{name}".replace("//", "/"), process)
        node.wait_until_active()
        return node

    with ExitStack() as processes:
        yield start


@pytest.fixture
def check_documented():
    """Holds a settings class against its file in config/ and its table on a page in docs/."""

    def check(settings_class, config, page):
        fields = dataclasses.fields(settings_class)
        defaults = json.loads(json.dumps({field.name: field.default for field in fields}))
        stored = yaml.safe_load((ROOT / "config" / config).read_text())["/**"]["ros__parameters"]
        # An empty list would stop a C++ node that shares the file, so those stand as comments.
        assert stored == {name: value for name, value in defaults.items() if value != []}
        table = "\n".join(_table_row(field) for field in fields)
        assert f"|\n{table}\n\n" in (ROOT / "docs" / page).read_text(), f"expected:\n{table}"

    return check


def _table_row(field):
    rules = field.metadata
    allowed = ", ".join(f"`{choice}`" for choice in rules["one_of"])
    if rules["within"]:
        allowed = "{:g} to {:g}".format(*rules["within"])
    meaning = rules["meaning"] + ("" if rules["live"] else " Fixed while configured.")
    return f"| `{field.name}` | `{json.dumps(field.default)}` | {allowed} | {meaning} |"


@pytest.fixture(scope="session")
def street():
    """Source, target and T_target_source of a simulated street, as a driver's float32."""
    from clipper_ros.simulation import street_pair

    source, target, truth = street_pair()
    return source.astype("f4"), target.astype("f4"), truth


@pytest.fixture(scope="session")
def scan_pair(street):
    """`scan_pair(id, stamp, frames)` makes a `ScanPair` of the street."""
    from std_msgs.msg import Header

    from clipper_ros.msg import ScanPair
    from clipper_ros.ros.conversions import to_cloud, to_stamp

    def make(id=1, stamp=100.0, frames=("lidar", "lidar")):
        source, target = (
            to_cloud(points, Header(stamp=to_stamp(stamp), frame_id=frame))
            for points, frame in zip(street[:2], frames, strict=True)
        )
        return ScanPair(id=id, source=source, target=target)

    return make


@pytest.fixture(scope="session")
def assert_pose():
    """`assert_pose(transform, truth)` holds a `Transform` message against a matrix."""
    import math

    from clipper_ros.geometry.se3 import pose_gap
    from clipper_ros.ros.conversions import matrix_of

    def check(transform, truth, metres=0.1, degrees=0.5):
        distance, angle = pose_gap(matrix_of(transform), truth)
        assert distance < metres
        assert math.degrees(angle) < degrees

    return check
