"""The package's several descriptions agree, and only clipper_ros/ros/ needs ROS."""

import ast
import configparser
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement

import clipper_ros
from clipper_ros.cli import dependencies
from clipper_ros.kernels.cache import UNTRIED_NUMBA

ROOT = Path(__file__).resolve().parents[1]
MANIFEST = ElementTree.parse(ROOT / "package.xml").getroot()
DEPENDENCIES = {each.text for each in MANIFEST if each.tag in ("depend", "exec_depend")}


def imports_of(files):
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    return {module for module in modules if module.split(".")[0] not in sys.stdlib_module_names}


def test_colcon_and_pip_state_the_same_version_and_licence():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    assert MANIFEST.findtext("version") == clipper_ros.__version__
    assert MANIFEST.findtext("license") == settings["metadata"]["license"]


def test_setup_provides_what_pip_would_and_rosdep_does_not():
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    lines = settings["options"]["install_requires"] + settings["options.extras_require"]["all"]
    of_pip = {line.partition(";")[0] for line in lines.split("\n") if line}
    names = {re.match(r"\w+", line)[0] for line in of_pip}
    assert names - {"numpy", "scipy", "PyYAML"} == set(dependencies.DEPENDENCIES)
    floors = {line.partition(",")[0] for line in of_pip}
    assert {
        f"{each.name}{each.extras}>={each.oldest}" for each in dependencies.DEPENDENCIES.values()
    } <= floors
    assert f"numba>={dependencies.DEPENDENCIES['numba'].oldest},<{UNTRIED_NUMBA}" in of_pip
    assert "python3-pip" in DEPENDENCIES


@pytest.mark.parametrize(
    ("python", "system", "machine", "left_out"),
    [
        ("3.10", "Linux", "x86_64", ""),
        ("3.14", "Linux", "x86_64", ""),
        ("3.15", "Linux", "x86_64", "gtsam lazrs mcap pye57 rosbags"),
        ("3.10", "Linux", "aarch64", "gtsam pye57"),
        ("3.12", "Linux", "aarch64", "pye57"),
        ("3.11", "Linux", "armv7l", "gtsam lazrs pye57"),
        ("3.12", "FreeBSD", "arm64", "gtsam lazrs pye57"),
        ("3.13", "Darwin", "arm64", "pye57"),
        ("3.13", "Darwin", "x86_64", "pye57"),
        ("3.14", "Darwin", "x86_64", "numba pye57"),
        ("3.12", "Windows", "AMD64", "gtsam pye57"),
        ("3.12", "Windows", "ARM64", "gtsam lazrs pye57"),
    ],
)
def test_pip_is_not_asked_for_what_has_no_wheel(python, system, machine, left_out):
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    lines = settings["options"]["install_requires"] + settings["options.extras_require"]["all"]
    there = {"python_version": python, "platform_system": system, "platform_machine": machine}
    asked = set()
    for each in map(Requirement, lines.strip().split("\n")):
        if each.marker is None or each.marker.evaluate(there):
            asked |= {each.name, *each.extras}
    assert {*dependencies.DEPENDENCIES, "lazrs"} - asked == set(left_out.split())


@pytest.mark.skipif(not shutil.which("cmake"), reason="there is no CMake")
def test_a_build_refreshes_kernels_once_compiled_and_survives_a_failure(tmp_path):
    script = (ROOT / "resource/refresh_kernels.cmake.in").read_text()
    script = script.replace("@python_install_dir@", "lib")
    (tmp_path / "refresh.cmake").write_text(script.replace("@Python3_EXECUTABLE@", sys.executable))
    package = tmp_path / "lib/clipper_ros"
    (package / "kernels/__pycache__").mkdir(parents=True)
    (package / "__init__.py").write_text("def warm_up(say): say('warm'); raise SystemExit(1)")
    command = ["cmake", f"-DCMAKE_INSTALL_PREFIX={tmp_path}", "-P", tmp_path / "refresh.cmake"]
    assert subprocess.check_output(command, text=True) == ""
    (package / "kernels/__pycache__/any.nbc").touch()
    assert subprocess.check_output(command, text=True) == "warm\n"


def test_every_interface_is_built():
    listed = re.findall(r"^\s+((?:msg|srv)/\S+)", (ROOT / "CMakeLists.txt").read_text(), re.M)
    assert {ROOT / name for name in listed} == {*ROOT.glob("msg/*"), *ROOT.glob("srv/*")}


def test_every_folder_is_a_package_that_pip_will_ship():
    folders = {file.parent for file in ROOT.glob("clipper_ros/**/*.py")}
    assert [folder for folder in folders if not (folder / "__init__.py").exists()] == []


def test_package_xml_declares_all_that_the_nodes_import():
    imported = {module.split(".")[0] for module in imports_of(ROOT.glob("clipper_ros/ros/**/*.py"))}
    declared = {name.removeprefix("python3-") for name in DEPENDENCIES}
    assert imported - declared == {"clipper_ros"}


def test_nothing_else_imports_ros():
    files = set(ROOT.glob("clipper_ros/**/*.py")) - set(ROOT.glob("clipper_ros/ros/**/*.py"))
    of_ros = (*DEPENDENCIES, "clipper_ros.ros", "clipper_ros.msg", "clipper_ros.srv")
    prefixes = tuple(f"{name}." for name in of_ros)
    assert [module for module in imports_of(files) if f"{module}.".startswith(prefixes)] == []
