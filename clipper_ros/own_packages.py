"""Finds the packages that `clipper-ros setup` has fetched, and lets this process import them.

Each lies in a folder of its own, with what it needs and the system lacks. None holds NumPy or
SciPy: ROS's messages are compiled against the system's.
"""

from __future__ import annotations

import os
import site
import sys
import sysconfig
from pathlib import Path

import numpy as np

SET_UP = "clipper-ros setup"


def homes() -> list[Path]:
    """Return where the folders may lie: beside each part of this package, or with the user."""
    python = f"{sys.implementation.cache_tag}-{sysconfig.get_platform()}"
    numpy = ".".join(np.__version__.split(".")[:2])
    # Links are not followed: those of `colcon build --symlink-install` lead to the sources.
    beside = [f"{os.path.abspath(part)}.packages" for part in sys.modules["clipper_ros"].__path__]
    roots = [*map(Path, beside), *user_folder("XDG_DATA_HOME", ".local/share")]
    return [root / f"{python}-numpy{numpy}" for root in roots]


def user_folder(variable: str, below_home: str) -> list[Path]:
    """Return this package's folder of an XDG kind, or none for a user who has no home."""
    base = os.environ.get(variable) or os.path.expanduser(f"~/{below_home}")
    return [Path(base, "clipper_ros")] if os.path.isabs(base) else []


def folders() -> list[str]:
    """Return the folder of each fetched package, the user's first. One being filled is hidden."""
    found = []
    for home in reversed(homes()):
        try:
            found += [str(home / name) for name in sorted(os.listdir(home)) if name[0] != "."]
        except OSError:
            continue
    return found


def add_to_path() -> None:
    """Put the folders where a virtual environment's would be: after PYTHONPATH, before the rest."""
    sites = {*site.getsitepackages(), site.getusersitepackages()}
    first = next((k for k, entry in enumerate(sys.path) if entry in sites), len(sys.path))
    sys.path[first:first] = [folder for folder in folders() if folder not in sys.path]


def remedy(requirement: str) -> str:
    """Return the command that brings a package. Into a system's Python, pip must not install."""
    is_managed = os.path.exists(os.path.join(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED"))
    is_system = sys.prefix == sys.base_prefix and (is_managed or sys.prefix == "/usr")
    return SET_UP if is_system else f"pip install '{requirement}'"
