"""Keeps the index of a map between runs, under a name that its contents give it."""

from __future__ import annotations

import hashlib
import os
import secrets
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from clipper_ros.maps.index import LAYOUT, Index, describe
from clipper_ros.maps.store.database import unjournalled
from clipper_ros.maps.survey import Pieces
from clipper_ros.own_packages import user_folder

# Past so many bytes or files, those that were not used for longest go. The newest always stays.
MAX_BYTES, MAX_FILES = 2**31, 16
# Seconds after which a draft is taken for that of a process that was killed.
ABANDONED = 24 * 3600


def digest(stream: BinaryIO) -> str:
    """Return a name for a file's contents."""
    total = hashlib.sha1(usedforsecurity=False)
    while block := stream.read(2**20):
        total.update(block)
    return total.hexdigest()[:24]


def index_for(name: str, pieces: Pieces) -> Index:
    """Return the index of the map with that `name`. Without a usable cache, it is temporary."""
    for folder in user_folder("XDG_CACHE_HOME", ".cache"):
        with suppress(OSError, sqlite3.Error):
            prefix = folder / "maps" / f"{LAYOUT}-{name}"
            path = _find(prefix) or _write(prefix, pieces)
            uri = f"{path.as_uri()}?immutable=1"
            return Index(sqlite3.connect(uri, check_same_thread=False, uri=True))
    return Index.temporary(pieces)


def _find(prefix: Path) -> Path | None:
    """A file's name ends in its own digest, so a damaged one is never used."""
    for path in prefix.parent.glob(f"{prefix.name}-*.db"):
        with path.open("rb") as stream:
            is_whole = path.stem.endswith(digest(stream))
        with suppress(OSError):  # The cache may be read-only.
            os.utime(path) if is_whole else path.unlink()
        if is_whole:
            return path
    return None


def _write(prefix: Path, pieces: Pieces) -> Path:
    prefix.parent.mkdir(parents=True, exist_ok=True)
    draft = prefix.with_name(f"{secrets.token_hex(8)}.part")
    try:
        with closing(unjournalled(draft)) as database:
            describe(database, pieces)
        with draft.open("rb") as stream:
            path = prefix.with_name(f"{prefix.name}-{digest(stream)}.db")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):  # Another process may be doing the same.
        _prune(path)
    return path


def _prune(newest: Path) -> None:
    for draft in newest.parent.glob("*.part"):
        if time.time() - draft.stat().st_mtime > ABANDONED:
            draft.unlink()
    size = 0
    kept = sorted(newest.parent.glob("*.db"), key=lambda path: -path.stat().st_mtime)
    for count, path in enumerate(kept, 1):
        size += path.stat().st_size
        if path != newest and (size > MAX_BYTES or count > MAX_FILES):
            path.unlink()
