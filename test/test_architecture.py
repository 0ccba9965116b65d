import ast
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "clipper_ros"
# From the bottom up. A layer may import those before it.
LAYERS = [
    "geometry",
    "kernels",
    "graph",
    "invariants",
    "features",
    "registration",
    "simulation",
    "io",
    "odometry",
    "maps",
    "workflows",
    "report",
    "cli",
    "ros",
]
ROS = ("rclpy", "tf2_", "launch", "ament_", "rcl_", "clipper_ros.msg", "clipper_ros.srv")


def imports(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


def test_every_subpackage_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_go_one_way_and_only_the_nodes_import_ros(layer):
    above = tuple(f"clipper_ros.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    found = list(imports(layer))
    assert found
    assert [(file, name) for file, name in found if name.startswith(above + ROS)] == []
    assert [(file, name) for file, name in found if name.split(".")[0].endswith("_msgs")] == []


def test_importing_the_library_loads_nothing_heavy():
    program = "import sys, clipper_ros; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"rclpy", "numba", "scipy", "matplotlib", "rosbags"} & set(loaded)
