"""Opens files, so that every failure becomes an `InputError` that names the file."""

from __future__ import annotations

import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import BinaryIO, TypeAlias

from clipper_ros import limits
from clipper_ros.errors import InputError

PathLike: TypeAlias = "str | os.PathLike[str]"


def as_path(path: PathLike) -> Path:
    """Return `path` with `~` expanded, which launch files and YAML leave to us."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"expected the path of a file, not {path!r:.60}")
    return Path(os.path.expanduser(path))


def natural_order(path: Path) -> list[Decimal | str]:
    """Return a sorting key that puts 9.pcd before 10.pcd, and 1.25.pcd before 1.5.pcd."""
    parts = re.split(r"(\d+(?:\.\d+)?)", path.stem)
    return [Decimal(part) if at % 2 else part for at, part in enumerate(parts)]


@contextmanager
def naming(path: PathLike | None) -> Iterator[None]:
    """Put a file's name before an `InputError` that is raised meanwhile and has none."""
    try:
        yield
    except InputError as error:
        raise (error if error.file or path is None else InputError(str(error), path)) from None


@contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file of a sane size. An `InputError` raised meanwhile gets the file's name."""
    path = as_path(path)
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"this is {kind}; give a file")
        if status.st_size == 0:
            raise InputError("the file is empty; copy or save it again")
        limits.check_limit(status.st_size, limits.MAX_FILE_BYTES, "bytes", "split the file")
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}", path) from None
    except InputError as error:
        raise InputError(str(error), path) from None
