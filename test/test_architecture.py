"""The layout of docs/architecture.md."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
# From the bottom up. A layer may import those before it.
LAYERS = [
    *("geometry", "kernels", "graph", "invariants", "features", "registration", "simulation"),
    *("io", "odometry", "maps", "workflows", "report", "cli", "ros"),
]
# The jobs, each with the others that it may use.
WORKFLOWS = {"calibration": [], "localization": [], "loop_closure": [], "mapping": ["loop_closure"]}
ROS = ("rclpy", "tf2_", "launch", "ament_", "rcl_", "clipper_ros.msg", "clipper_ros.srv")
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "clipper_ros").rglob("*.py")
}


def imported(nodes):
    """Yield the modules that some statements import; of others than ours, the names."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                is_inside = name not in TREES and node.module in TREES and not name.startswith(ROS)
                yield node.module if is_inside else name


def imports(folder):
    modules = [module for module in TREES if f"{module}.".startswith(f"clipper_ros.{folder}.")]
    assert modules
    return [(module, name) for module in modules for name in imported(ast.walk(TREES[module]))]


def test_every_folder_is_a_layer_or_a_job_and_is_in_the_manual():
    def folders(parent):
        return {path.parent.name for path in (ROOT / parent).glob("*/__init__.py")}

    assert folders("clipper_ros") == set(LAYERS)
    assert folders("clipper_ros/workflows") == set(WORKFLOWS)
    rows = re.findall(r"^\| `(\w+)/`", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert rows == LAYERS[::-1]


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_go_one_way_and_only_the_nodes_import_ros(layer):
    above = tuple(f"clipper_ros.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    found = imports(layer)
    assert [(file, name) for file, name in found if name.startswith(above + ROS)] == []
    assert [(file, name) for file, name in found if name.split(".")[0].endswith("_msgs")] == []


@pytest.mark.parametrize("job", WORKFLOWS)
def test_the_jobs_stay_apart(job):
    others = tuple(f"clipper_ros.workflows.{n}" for n in WORKFLOWS.keys() - {job, *WORKFLOWS[job]})
    assert [pair for pair in imports(f"workflows.{job}") if pair[1].startswith(others)] == []


def test_no_imports_form_a_circle():
    """Those inside functions and those for types alone count too."""
    needs = {name: set(imported(ast.walk(tree))) & TREES.keys() for name, tree in TREES.items()}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(TREES)


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_importing_the_library_loads_nothing_heavy():
    program = "import sys, clipper_ros; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"rclpy", "numba", "scipy", "matplotlib", "rosbags"} & set(loaded)
