"""The packages that `clipper-ros setup` provides, and the trial that shows one to work."""

from __future__ import annotations

import contextlib
import importlib
import importlib.metadata
import importlib.util
import os
import re
import site
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import clipper_ros
from clipper_ros import kernels, own_packages
from clipper_ros.cli.console import note
from clipper_ros.kernels.cache import UNTRIED_NUMBA
from clipper_ros.kernels.seam import SLOWER

# Each holds up to a version of NumPy. With Humble's, pip would download every later version to
# learn that it does not fit, and then settle on Numba 0.58.0, which claims to and does not.
CEILINGS = (
    ("numba", [1, 21], ",<0.58"),
    ("matplotlib", [1, 21], ",<3.9"),
    # A later NumPy needs a later Numba, whose kernels run but are not kept.
    ("numba", [2, 5], f",<{UNTRIED_NUMBA}"),
)
_PROGRESS = "progress: "


@dataclass(frozen=True)
class Dependency:
    """A package: its oldest version that serves, what it is for, and what we import of it."""

    name: str
    oldest: str
    purpose: str
    modules: tuple[str, ...]
    extras: str = ""

    @property
    def requirement(self) -> str:
        numpy = _numbers(np.__version__)[:2]
        held = (top for name, last, top in CEILINGS if name == self.name and numpy <= last)
        return f"{self.name}{self.extras}>={self.oldest}{next(held, '')}"


DEPENDENCIES = {
    each.name: each
    for each in (
        Dependency("numba", "0.55", "full speed", ()),
        Dependency("gtsam", "4.2", "the example back end", ("gtsam",)),
        Dependency("laspy", "2.4", "LAS and LAZ files", ("laspy", "lazrs"), "[lazrs]"),
        Dependency("matplotlib", "3.5", "pictures", ("matplotlib.figure",)),
        Dependency("mcap", "1.1", "MCAP files of ROS 1", ("mcap.reader",)),
        Dependency("pye57", "0.4.19", "E57 files", ("pye57",)),
        Dependency("rosbags", "0.11", "reading bags", ("rosbags.rosbag2", "rosbags.typesys")),
        Dependency("tqdm", "4.57", "progress bars", ("tqdm",)),
    )
}


def fault_of(package: Dependency, candidate: Sequence[str] = ()) -> str:
    """Return why `package` does not work, with the folders `candidate` first on the path; or "".

    The trial has a process of its own, since a package built for another NumPy may crash.
    """
    # Importing clipper_ros adds the fetched folders, as it does in a node.
    path = [*candidate, *base_path()]
    program = (
        "import os, sys; sys.path[:] = sys.argv[2].split(os.pathsep); "
        f"from {__name__} import _try; _try(sys.argv[1])"
    )
    # The user asked for compiled kernels, whatever this shell is set to run.
    switches = ("CLIPPER_ROS_KERNELS", "NUMBA_DISABLE_JIT")
    environment = {name: value for name, value in os.environ.items() if name not in switches}
    # The trial's own errors are its result, and only its progress is for the user.
    with subprocess.Popen(
        [sys.executable, "-c", program, package.name, os.pathsep.join(path)],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    ) as trial:
        last = ""
        for line in trial.stdout or ():
            if line.startswith(_PROGRESS):
                note(line.removeprefix(_PROGRESS).strip())
            else:
                last = line.strip() or last
    if trial.returncode < 0:
        return f"it crashes Python, with signal {-trial.returncode}"
    return (last or f"it ends Python, with status {trial.returncode}") if trial.returncode else ""


def base_path() -> list[str]:
    """Return the path without what was fetched, and without what only this user can import.

    Nodes often run as another user. Where even NumPy is the user's own, all of theirs stays.
    """
    left_out = {*own_packages.folders()}
    users = site.getusersitepackages()
    if not any(module.__path__[0].startswith(users) for module in (np, clipper_ros)):
        left_out.add(users)
    # An editable install is found by a hook, and not on the path.
    ours = os.path.dirname(clipper_ros.__path__[0])
    entries = [*map(os.path.abspath, sys.path), ours]
    return [entry for entry in dict.fromkeys(entries) if entry not in left_out]


def _try(name: str) -> None:
    """Use a package as we would, and exit with the reason if that fails."""
    package = DEPENDENCIES[name]
    if importlib.util.find_spec(name) is None:
        sys.exit("it is not installed")
    with contextlib.suppress(importlib.metadata.PackageNotFoundError):
        version = importlib.metadata.version(name)
        if _numbers(version) < _numbers(package.oldest):
            sys.exit(f"version {version} is too old")
    for module in package.modules:
        importlib.import_module(module)
    if name == "gtsam":  # with the wrong NumPy, it imports and then crashes on the first array
        sys.modules[name].Pose3(np.eye(4)).matrix()
    if name == "numba":
        kernels.warm_up(_pass_on)
        clipper_ros.solve(np.ones((3, 3)))
        sys.exit(kernels.why_numpy().removesuffix(f"; run: {own_packages.SET_UP}") or 0)


def _pass_on(text: str) -> None:
    if not text.startswith(SLOWER):
        print(_PROGRESS + text, flush=True)


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]
