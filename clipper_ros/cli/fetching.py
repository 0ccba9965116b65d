"""Fetches a package with pip into a folder of its own, and changes nothing else.

pip runs in a throwaway virtual environment that sees all that this Python does. So it fetches only
what is lacking, can remove nothing, and needs no flag on an externally managed system.
"""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np

from clipper_ros import own_packages
from clipper_ros.cli.console import note
from clipper_ros.cli.dependencies import Dependency, base_path, fault_of
from clipper_ros.errors import InputError

NEVER_SHADOWED = ("numpy", "scipy")
# What pip logs when it cannot reach its index, before it ends as if there were no such package.
NO_CONNECTION = "after connection broken by"


class Fetcher:
    """Fetches one package after another, and waits only once for a network that is not there."""

    def __init__(self) -> None:
        self._is_offline = False

    def fetch(self, package: Dependency) -> Path:
        """Return the folder that now holds `package`, or raise an `InputError` with the cause.

        The folder gets its name only once the package works, so an interruption does no harm.
        """
        if importlib.util.find_spec("pip") is None:
            raise InputError("this Python has no pip; `sudo apt install python3-pip` brings it")
        fault = "pip put it elsewhere; take `target` and `prefix` out of pip's settings"
        try:
            # pip takes a broken package for a good one, so a second try ignores the system's.
            for options in ([], ["--ignore-installed"]):
                with _scratch_folder(package.name) as scratch:
                    filled = self._install(package, Path(scratch), options)
                    if any(filled.iterdir()) and not (fault := fault_of(package, [str(filled)])):
                        return _put_in_place(filled, Path(scratch), package.name)
        except OSError as error:
            raise InputError(f"its folder cannot be filled ({error})") from None
        raise InputError(f"fetched afresh, it still fails: {fault}")

    def _install(self, package: Dependency, scratch: Path, options: list[str]) -> Path:
        is_virtual, is_windows = sys.prefix != sys.base_prefix, os.name == "nt"
        venv.create(scratch, system_site_packages=not is_virtual, symlinks=not is_windows)
        filled = next(scratch.rglob("site-packages")).resolve()
        link, pins = filled / "base.pth", scratch / "pins.txt"
        link.write_text("\n".join(base_path()), encoding="utf-8")
        pins.write_text(f"numpy=={np.__version__}", encoding="utf-8")
        python = scratch / ("Scripts" if is_windows else "bin") / "python"
        self._run_pip(python, [*options, f"--constraint={pins}", package.requirement])
        link.unlink()
        for name in NEVER_SHADOWED:
            for copy in (*filled.glob(name), *filled.glob(f"{name}[-.]*")):
                shutil.rmtree(copy)
        return filled

    def _run_pip(self, python: Path, arguments: list[str]) -> None:
        # Wheels only: building LLVM's bindings or GTSAM would take long, and mostly fail.
        command = [str(python), "-s", "-m", "pip", "install", "--only-binary=:all:", "--no-user"]
        command += ["--no-input", "--disable-pip-version-check", "--retries=1"]
        command += ["--no-index"] if self._is_offline else []
        errors, lost_connection = [], False
        with subprocess.Popen(
            [*command, *arguments],
            cwd=python.parent,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        ) as pip:
            for line in map(str.strip, pip.stdout or ()):
                lost_connection |= NO_CONNECTION in line
                if line.startswith("Downloading") and ".metadata" not in line:
                    note(f"  downloading {line.split(maxsplit=1)[-1].rpartition('/')[2]}")
                elif line.startswith("ERROR:") or "Error" in line:
                    errors.append(line.removeprefix("ERROR: "))
        if pip.returncode == 0:
            return
        self._is_offline |= lost_connection
        if self._is_offline:
            raise InputError(
                "pip cannot reach its index; connect this computer, or see docs/install.md"
            )
        said = errors[-1] if errors else f"exit status {pip.returncode}"
        raise InputError(
            f"pip has no wheel for this computer and NumPy {np.__version__}, or failed: {said}"
        )


def _scratch_folder(name: str) -> tempfile.TemporaryDirectory[str]:
    """Return a hidden folder beside the copy to be replaced, or else in the first writable home."""
    homes = own_packages.homes()
    refusals = []
    for home in (*(home for home in reversed(homes) if os.path.exists(home / name)), *homes):
        try:
            home.mkdir(parents=True, exist_ok=True)
            return tempfile.TemporaryDirectory(prefix=".", dir=home)
        except OSError as error:
            refusals.append(f"{home}: {error.strerror}")
    raise InputError(f"no folder takes it ({'; '.join(refusals)}); be the owner of the install")


def _put_in_place(filled: Path, scratch: Path, name: str) -> Path:
    folder = scratch.parent / name
    if folder.exists():
        folder.rename(scratch / "replaced")
    return filled.rename(folder)
