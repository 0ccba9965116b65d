"""Opens and saves files, so that every failure becomes an `InputError` that names the file."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Open a draft that replaces `path` once it is whole and on disk; make folders as needed.

    Whenever the process dies, `path` holds either all of the old file or all of the new one.
    """
    try:
        # Resolved, so that a symbolic link stays one and its target is what changes.
        final = Path(os.path.realpath(as_path(path)))
        if final.exists() and not final.is_file():
            raise InputError(f"{path}: cannot be written: it is a folder or a device; name a file")
        final.parent.mkdir(parents=True, exist_ok=True)
        draft = final.with_name(f".{final.name[:64]}.{secrets.token_hex(4)}.part")
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(OSError):  # There is no old file, or its file system has no modes.
                shutil.copymode(final, draft)
            draft.replace(final)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror or error}; choose another place"
        ) from None


def prepare_folder(path: PathLike) -> Path:
    """Make the folder for the results, so that a bad one is known before the work is done."""
    folder = as_path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be a folder: {error.strerror}; choose another") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: cannot be written; choose another folder")
    return folder


def write_text(path: PathLike, text: str) -> None:
    """Save `text` as UTF-8, atomically."""
    with writing(path) as stream:
        stream.write(text.encode())
