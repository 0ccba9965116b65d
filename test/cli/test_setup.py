"""`clipper-ros setup`, with the real pip, on a Python that has little and on wheels made here."""

import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest

from clipper_ros import InputError, own_packages
from clipper_ros.cli.dependencies import DEPENDENCIES
from clipper_ros.io.optional import require

ROOT = Path(__file__).resolve().parents[2]

pytestmark = pytest.mark.skipif(not importlib.util.find_spec("pip"), reason="there is no pip")


def files_of(name, version, modules, needs=()):
    info = f"{name}-{version}.dist-info"
    metadata = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
    return {
        **{f"{name}/{module}.py": text for module, text in {"__init__": "", **modules}.items()},
        f"{info}/METADATA": "\n".join([*metadata, *(f"Requires-Dist: {need}" for need in needs)]),
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any",
        f"{info}/RECORD": "",
    }


class Robot:
    """A Python with NumPy, SciPy, PyYAML and pip, and our package as a symlink install."""

    def __init__(self, folder):
        self.folder = folder
        venv.create(folder / "system", symlinks=True)
        self.site = next(folder.glob("system/lib/*/site-packages"))
        for name in ("numpy", "scipy", "yaml", "pip"):
            for part in Path(importlib.util.find_spec(name).origin).parents[1].glob(f"{name}*"):
                (self.site / part.name).symlink_to(part)
        shutil.copytree(
            ROOT / "clipper_ros",
            folder / "install/clipper_ros",
            copy_function=os.symlink,
            ignore=shutil.ignore_patterns("__pycache__"),
        )
        (folder / "wheels").mkdir()
        self.environment = {
            "HOME": str(folder / "home"),
            "PYTHONPATH": str(folder / "install"),
            "PIP_CONFIG_FILE": os.devnull,
            "PIP_FIND_LINKS": str(folder / "wheels"),
            "PIP_NO_INDEX": "1",
        }

    def offer(self, name, version, needs=(), **modules):
        path = self.folder / "wheels" / f"{name}-{version}-py3-none-any.whl"
        with zipfile.ZipFile(path, "w") as wheel:
            for file, text in files_of(name, version, modules, needs).items():
                wheel.writestr(file, text)

    def has(self, name, version, **modules):
        for file, text in files_of(name, version, modules).items():
            (self.site / file).parent.mkdir(exist_ok=True)
            (self.site / file).write_text(text)

    def python(self, *arguments):
        command = [self.folder / "system/bin/python", *arguments]
        return subprocess.run(
            command, cwd=self.folder, env=self.environment, capture_output=True, text=True
        )

    def set_up(self, *names):
        return self.python("-m", "clipper_ros.cli", "setup", "--only", *names)

    def origin(self, module):
        program = f"import clipper_ros, {module}; print({module}.__file__)"
        return self.python("-c", program).stdout.removeprefix(f"{self.folder}/")

    def fetched(self):
        return sorted(path.name for path in self.folder.glob("install/*.packages/*/*"))


@pytest.fixture
def robot(tmp_path):
    return Robot(tmp_path)


def test_what_can_be_had_is_fetched_for_the_system_s_numpy_and_then_kept(robot):
    robot.has("tqdm", "4.0")
    robot.offer("tqdm", "5.0", ["numpy"])
    robot.offer("tqdm", "6.0", ["numpy>=99"])
    robot.offer("numpy", "99.0")
    done = robot.set_up("pye57", "tqdm")
    assert done.returncode == 2
    assert "pye57       lacking, for E57 files: pip has no wheel" in done.stdout
    assert "fetching tqdm: version 4.0 is too old" in done.stderr
    assert robot.fetched() == ["tqdm"]
    assert robot.origin("tqdm").startswith("install/clipper_ros.packages/")
    assert [path.name for path in robot.folder.rglob("tqdm/*.dist-info")] == ["tqdm-5.0.dist-info"]
    assert (robot.site / "tqdm-4.0.dist-info").exists()
    again = robot.set_up("tqdm")
    assert (again.returncode, again.stdout.split(), again.stderr) == (0, ["tqdm", "ready"], "")


def test_a_package_that_crashes_is_replaced_and_numpy_is_still_the_system_s(robot):
    robot.has("mcap", "2.0", reader="import os; os.kill(os.getpid(), 9)")
    robot.offer("mcap", "2.0", ["numpy"], reader="")
    robot.offer("numpy", np.__version__)
    done = robot.set_up("mcap")
    assert done.returncode == 0
    assert "it crashes Python" in done.stderr
    assert robot.origin("mcap.reader").startswith("install/")
    assert robot.origin("numpy").startswith("system/")


def test_the_example_back_end_finds_a_fetched_gtsam(robot):
    anything = "from unittest.mock import MagicMock\ndef __getattr__(name): return MagicMock()"
    for name in ("geometry_msgs", "rclpy", "tf2_msgs"):
        robot.has(name, "1.0", msg=anything, node=anything, qos=anything)
    (robot.folder / "install/clipper_ros/msg.py").write_text(anything)
    robot.offer("gtsam", "4.2", __init__=anything)
    assert robot.set_up("gtsam").returncode == 0
    program = "import runpy, sys; print(runpy.run_path(sys.argv[1])['gtsam'].__file__)"
    done = robot.python("-c", program, ROOT / "examples/gtsam_back_end.py")
    assert "clipper_ros.packages" in done.stdout, done.stderr


def test_a_fetched_numba_that_does_not_work_is_not_kept(robot):
    robot.offer("numba", "0.57", __init__="raise AttributeError('broken')")
    done = robot.set_up("numba")
    assert done.returncode == 2
    assert "AttributeError: broken" in done.stdout
    assert robot.fetched() == []


def test_a_read_only_install_fetches_for_the_user_and_a_damaged_folder_is_mended(robot):
    (robot.folder / "install/clipper_ros.packages").touch()
    robot.offer("tqdm", "5.0")
    assert robot.set_up("tqdm").returncode == 0
    file = robot.folder / robot.origin("tqdm").strip()
    assert file.is_relative_to(robot.folder / "home/.local/share/clipper_ros")
    file.write_text("(")
    assert robot.set_up("tqdm").returncode == 0
    assert file.read_text() == ""


def test_offline_the_cause_is_named_and_wheels_at_hand_still_serve(robot):
    robot.offer("tqdm", "5.0")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        del robot.environment["PIP_NO_INDEX"]
        robot.environment["PIP_INDEX_URL"] = f"http://127.0.0.1:{closed.getsockname()[1]}"
        done = robot.set_up("numba", "tqdm")
    assert "numba       lacking, for full speed: pip cannot reach its index" in done.stdout
    assert robot.fetched() == ["tqdm"]


def test_without_pip_its_package_is_named(robot):
    (robot.site / "pip").unlink()
    assert "apt install python3-pip" in robot.set_up("tqdm").stdout


@pytest.mark.parametrize(("lacking", "status"), [("pye57", 0), ("numba", 2)])
def test_unasked_only_numba_is_needed(run, monkeypatch, lacking, status):
    monkeypatch.setattr("clipper_ros.cli.setup.fault_of", lambda each: each.name == lacking)
    monkeypatch.setitem(sys.modules, "pip", None)
    assert run("setup")[0] == status


@pytest.mark.parametrize(
    ("numpy", "ceiling"),
    [("1.21.5", ",<0.58"), ("1.26.4", ",<0.69"), ("2.5.1", ",<0.69"), ("2.10.0", "")],
)
def test_each_numpy_gets_a_numba_that_accepts_it_and_if_it_can_a_tried_one(
    monkeypatch, numpy, ceiling
):
    monkeypatch.setattr(np, "__version__", numpy)
    assert DEPENDENCIES["numba"].requirement == f"numba>=0.55{ceiling}"


def test_what_was_fetched_for_another_numpy_is_not_used(monkeypatch):
    homes = own_packages.homes()
    monkeypatch.setattr(np, "__version__", "99.0.0")
    assert not set(homes) & set(own_packages.homes())


@pytest.mark.parametrize(
    ("prefix", "remedy"), [("/usr", "clipper-ros setup"), ("/venv", "pip install 'no_such'")]
)
def test_the_remedy_is_one_that_this_python_allows(monkeypatch, prefix, remedy):
    monkeypatch.setattr(sys, "prefix", prefix)
    monkeypatch.setattr(sys, "base_prefix", "/usr")
    with pytest.raises(InputError, match=f"run: {remedy}$"):
        require("no_such", "testing")
