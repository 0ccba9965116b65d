"""The one way to save a file: as a draft beside it, flushed to disk, and then renamed.

Whenever the process dies or the disk fills, a name holds all of the old file or all of the new.
"""

from __future__ import annotations

import filecmp
import glob
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from clipper_ros.errors import InputError
from clipper_ros.io.files import PathLike, as_path

# The finished drafts of the outermost `together`, each with what gives it its name.
_WAITING: ContextVar[dict[Path, Callable[[], None]] | None] = ContextVar("waiting", default=None)


def is_free(path: PathLike) -> bool:
    """Return whether saving to a path would replace nothing: there is no file, or an empty one."""
    file = as_path(path)
    return not os.path.exists(file) or (file.is_file() and file.stat().st_size == 0)


def begins_like(path: PathLike, pattern: bytes) -> bool:
    """Return whether a file's first bytes match a regular expression."""
    with suppress(OSError):
        if as_path(path).is_file():
            with as_path(path).open("rb") as stream:
                return bool(re.match(pattern, stream.read(4096), re.DOTALL))
    return False


def check_replaceable(path: PathLike, pattern: bytes, kind: str) -> None:
    """Refuse to save over a file that does not begin as one of its `kind` does."""
    if not (is_free(path) or begins_like(path, pattern)):
        raise InputError(f"is there already, and is no {kind}; choose another name", path)


@contextmanager
def together() -> Iterator[None]:
    """Have all that is saved meanwhile take its place at the end, or none of it after an error."""
    if _WAITING.get() is not None:
        yield
        return
    waiting: dict[Path, Callable[[], None]] = {}
    token = _WAITING.set(waiting)
    try:
        yield
        for put_in_place in waiting.values():
            put_in_place()
    finally:
        _WAITING.reset(token)
        for draft in waiting:
            draft.unlink(missing_ok=True)


@contextmanager
def drafting(path: PathLike, keep_as: Path | None = None) -> Iterator[Path]:
    """Yield an empty file that replaces `path` once it is whole; make folders as needed.

    Only then is the old file kept under the name `keep_as`, if one is given.
    """

    def put_in_place() -> None:
        with _writing_to(path):
            if keep_as and not is_free(final):
                _keep(final, keep_as, draft)
            draft.replace(final)
        with suppress(OSError):  # Not every system can flush a folder.
            _flush(final.parent, os.O_RDONLY)

    with together(), _writing_to(path):
        # Resolved, so that a symbolic link stays one and its target is what changes.
        final = Path(os.path.realpath(as_path(path)))
        if final.exists() and not final.is_file():
            raise InputError("cannot be written: it is a folder or a device; name a file", path)
        final.parent.mkdir(parents=True, exist_ok=True)
        draft = _draft_beside(final)
        try:
            draft.touch(exist_ok=False)
            yield draft
            _flush(draft, os.O_RDWR)
            with suppress(OSError):  # There is no old file, or its file system has no modes.
                shutil.copymode(final, draft)
            waiting = _WAITING.get()
            assert waiting is not None
            waiting[draft] = put_in_place
        except BaseException:
            draft.unlink(missing_ok=True)
            raise


@contextmanager
def writing(path: PathLike, keep_as: Path | None = None) -> Iterator[BinaryIO]:
    """Open a draft. See `drafting`."""
    with drafting(path, keep_as) as draft, draft.open("wb") as stream:
        yield stream


def write_text(path: PathLike, text: str, keep_as: Path | None = None) -> None:
    """Save `text` as UTF-8."""
    with writing(path, keep_as) as stream:
        stream.write(text.encode(errors="backslashreplace"))


@contextmanager
def _writing_to(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        why = f"cannot be written: {error.strerror or error}; make room, or choose another place"
        raise InputError(why, path) from None


def _keep(old: Path, name: Path, new: Path) -> None:
    """Give a file a second name, so that it never has none. The same result again keeps nothing."""
    if not is_free(name) and filecmp.cmp(old, new, shallow=False):
        return
    second = _draft_beside(name)
    try:
        try:
            os.link(old, second)
        except OSError:  # a file system without hard links
            shutil.copy(old, second)
            _flush(second, os.O_RDONLY)
        second.replace(name)
    finally:
        second.unlink(missing_ok=True)


def _draft_beside(path: Path) -> Path:
    """Return a new hidden name. The drafts of killed processes go, as they may fill the disk."""
    stem = f".{path.name[:48]}"
    for draft in path.parent.glob(f"{glob.escape(stem)}.*.part") if os.name == "posix" else ():
        if owner := re.fullmatch(r"\.(\d{1,9})-[0-9a-f]{8}\.part", draft.name[len(stem) :]):
            with suppress(OSError):
                try:
                    os.kill(int(owner[1]), 0)  # Signal 0 only asks whether the process is there.
                except ProcessLookupError:
                    draft.unlink()
    return path.with_name(f"{stem}.{os.getpid()}-{secrets.token_hex(4)}.part")


def _flush(path: Path, mode: int) -> None:
    handle = os.open(path, mode)
    try:
        os.fsync(handle)
    finally:
        os.close(handle)
